"""The check that runs a function of the user's, and bounds its privacy loss from below."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats._audit.named_function import DEFAULT_TIMEOUT, NamedFunction
from dpstats_jobs._checks.audits.audit import AuditCheck, written_options
from dpstats_jobs._checks.audits.options import CLAIM, OF_FUNCTIONS, RENYI_CLAIM
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import side_identity
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.messages import in_check, in_dataset
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Entry

if TYPE_CHECKING:
    from dpstats._audit.options import FunctionOptions
    from dpstats.extension import Engine, Question, Workspace

_OPTIONS = *CLAIM, *RENYI_CLAIM, *OF_FUNCTIONS, "low_bits"
_OPENING_RUNS = 256
_SEEDED = (
    "Its random numbers are the same every night, so the evidence of several nights was dropped. Make an "
    "unseeded generator inside the function."
)


@dataclass(frozen=True, eq=False)
class MechanismCheck(AuditCheck):
    function: NamedFunction
    data: Any  # As written.
    table: Dataset | None = None  # The public dataset that `data` names, if it names one.
    frame: Any = field(default=None, repr=False)
    earlier: Decision | None = field(default=None, repr=False)

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ["mechanism"]

    @classmethod
    def known_keys(cls, test: str, written: Mapping[str, Any]) -> Iterable[str]:
        return ["function", "data", "timeout", *_OPTIONS]

    @classmethod
    def parse(cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction) -> Self:
        from dpstats._audit.options import check_audit_options, check_function_options

        values = section.values
        if "data" not in values:
            raise section.error("the key 'data' is missing. Add a small made-up input, such as [1, 1, 1].")
        data = values["data"]
        named = data.get("dataset") if isinstance(data, dict) else data
        is_named = "dataset" in data if isinstance(data, dict) else isinstance(data, str) and data in datasets
        table = datasets.get(named) if is_named and isinstance(named, str) else None
        if is_named and (
            table is None or table.budget is not None or data not in (named, {"dataset": named})
        ):
            raise section.error(
                "the result of this audit is not private, so data cannot be a private dataset, or a part of "
                "any dataset. Name a public dataset, or write a small made-up input: data = [1, 1, 1]."
            )
        options = written_options(section, _OPTIONS)
        if table is not None and not options.setdefault("unit", table.unit):
            raise section.error(f"give the dataset {named!r} a unit: the column that identifies a person.")
        name = section.get("function", str)
        with section.blamed():
            function = NamedFunction(name, section.folder, section.get("timeout", float, DEFAULT_TIMEOUT))
            if table is None:
                check_function_options(data, confidence=float(1 - alpha), **options)
            else:  # The other options are checked against the table, which only a run opens.
                claim = {key: options[key] for key in (*CLAIM, *RENYI_CLAIM) if key in options}
                check_audit_options(confidence=float(1 - alpha), **claim)
        return cls(section.name(), "mechanism", alpha, PrivacyLoss(), options, function, data, table)

    def identity(self) -> list[Any]:
        return [
            self.function.name,
            self.data,
            self.options,
            *([side_identity(Side(self.table))] if self.table else []),
        ]

    @property
    def is_sequential(self) -> bool:
        return True

    def recall(self, past: Past) -> Self:
        """Nights add up in the order in which they were run, so that no sum is built on twice.

        A revision follows a fix, so its evidence starts afresh.
        """
        from dpstats_jobs._checks.audits.frames import frame_of
        from dpstats_jobs._inputs.opening import open_date

        frame = None
        if self.table is not None:
            past.claim(self.table, {past.day: (opened := open_date(self.table, past.day, past.sources))})
            with in_dataset(self.table):
                frame = frame_of(opened)
        return replace(self, frame=frame, earlier=None if past.revision else past.last_stored(self.name))

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: "Question") -> Decision:
        """The night's own bound has half of α, and the evidence of all nights the other half."""
        from dpstats._audit.evidence import added_up, strength

        tonight, earlier = super().run(inputs, entry, engine, question), self.earlier
        assert tonight.result is not None and tonight.audit is not None
        before = ()
        if (
            earlier is not None
            and not earlier.reject
            and earlier.key == self.key(entry.job, earlier.date, earlier.revision)
        ):
            before = (earlier.result or {}).get("added_up", ())
        sums = added_up(before, tonight.result["evidence"])
        share = max(strength(sums) / math.log(2 / self.alpha), 0)
        result, audit = {**tonight.result, "added_up": sums}, replace(tonight.audit, evidence=share)
        if tonight.reject or share < 1:
            return replace(tonight, result=result, audit=audit)
        if self._is_seeded():
            return replace(
                tonight, summary=f"{tonight.summary} {_SEEDED}", audit=replace(tonight.audit, evidence=0.0)
            )
        words = f"The claim of {tonight.audit.scale} = {tonight.audit.claim:g} is violated: "
        words += f"the evidence of several nights adds up. Tonight's event: {tonight.result['event']}."
        result |= {"verdict": "violated", "violated": True}
        return replace(
            tonight, state="alarm", summary=words, result=result, audit=replace(audit, verdict="violated")
        )

    def _is_seeded(self) -> bool:
        """Whether two fresh processes give the same runs. One night's luck would then count every night."""
        from dpstats._audit.outputs.repeats import Fingerprints
        from dpstats._audit.running import Mechanism

        options = self._checked_options()
        data, keys = (options.people.data, options.people.keys) if options.people else (self.data, None)
        prints = Fingerprints()
        with in_check(self.name):
            for _ in range(2):
                mechanism = Mechanism(self.function.for_one_audit(), options.batched, keys)
                prints.add(mechanism.run(data, _OPENING_RUNS))
        return prints.has_repeats()

    def subject(self) -> str:
        return f"Ran {self.function.name} on neighbouring inputs."

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        if self.table is not None:
            self._checked_options()
        self.function.for_one_audit()

    def _checked_options(self) -> "FunctionOptions":
        from dpstats._audit.options import check_function_options

        return check_function_options(self.frame if self.table else self.data, **self.options)

    def audit(self, inputs: CheckInputs, engine: "Engine", confidence: float) -> Any:
        from dpstats import audit_function
        from dpstats_jobs._auto_engine import for_python_code

        function, data = self.function.for_one_audit(), self.frame if self.table else self.data
        with for_python_code(engine) as calls:
            return audit_function(
                function, data, confidence=(1 + confidence) / 2, engine=calls, **self.options
            )
