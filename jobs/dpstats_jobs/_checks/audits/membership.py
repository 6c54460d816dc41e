"""The check of one training run, from a public table of its canaries' scores and coins."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats.errors import DataError
from dpstats_jobs._checks.audits.audit import AuditCheck, written_options
from dpstats_jobs._checks.audits.options import CLAIM
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import side_identity
from dpstats_jobs._config.section import Section
from dpstats_jobs._config.sides import parse_side
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._ledger.accounting import PrivacyLoss

if TYPE_CHECKING:
    import numpy as np

    from dpstats.extension import Engine, Sample, Workspace
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table


@dataclass(frozen=True, eq=False)
class MembershipCheck(AuditCheck):
    """Its one side has two columns: the score and the coin."""

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ["membership"]

    @classmethod
    def known_keys(cls, test: str, written: Mapping[str, Any]) -> Iterable[str]:
        return ["data", "score", "member", *CLAIM]

    @classmethod
    def parse(cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction) -> Self:
        from dpstats._audit.options import check_membership_options

        side = parse_side(section, "data", datasets)
        if side.dataset.budget is not None:
            raise section.error(
                f"the result of this audit is not private, so it cannot read the private dataset "
                f"{side.dataset.name!r}. Use canaries that are nobody's records, in a dataset with public = "
                "true."
            )
        if side.spans_dates:
            raise section.error(
                "a membership check audits one training run. Remove days or dates from its data."
            )
        columns = section.get("score", str, "score"), section.get("member", str, "member")
        if side.columns or columns[0] == columns[1]:
            raise section.error(
                'name two different columns with score = "NAME" and member = "NAME", and list no columns.'
            )
        options = written_options(section, CLAIM)
        with section.blamed():
            check_membership_options(confidence=float(1 - alpha), **options)
        sides = (replace(side, columns=columns),)
        return cls(section.name(), "membership", alpha, PrivacyLoss(), options, sides=sides)

    @property
    def canaries(self) -> Side:
        return self.sides[0]

    def identity(self) -> list[Any]:
        return [self.options, side_identity(self.canaries)]

    def subject(self) -> str:
        return f"Guessed which canaries of {self.canaries.dataset.name} were trained on."

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        from dpstats_jobs._inputs.open_side import OpenSide
        from dpstats_jobs._inputs.schema_changes import SchemaChanges

        return [OpenSide.of(self.canaries, tables[0], None, (), SchemaChanges())]

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        with warnings.catch_warnings():  # The run gives them.
            warnings.simplefilter("ignore")
            self.audit(inputs, workspace.engine, float(1 - self.alpha))  # It is quick, and draws no noise.

    def audit(self, inputs: CheckInputs, engine: "Engine", confidence: float) -> Any:
        from dpstats import audit_membership

        return audit_membership(*scores_and_coins(inputs.samples[0]), confidence=confidence, **self.options)


def scores_and_coins(sample: "Sample") -> "tuple[np.ndarray, np.ndarray]":
    """From a staged table of those two columns, in which true and false are coded as categories."""
    import numpy as np

    from dpstats._data.cells.coding import coded_value

    if sample.rows.width != 2 or (sample.columns and sample.columns[0].kind != "numeric"):
        raise DataError(f"The column {sample.names[0]!r} must hold one number for each canary.")
    scores, coins = sample.rows.read(0, sample.rows.count).T
    if sample.columns and (column := sample.columns[1]).kind == "categorical":
        spelled = [coins == coded_value(word, column) for word in ("true", "1", "false", "0")]
        coins = np.select([*spelled, np.isnan(coins)], [1, 1, 0, 0, np.nan], default=2)
    return scores, coins
