"""Guessing each real record's secret from the synthetic row that is nearest in the known columns."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from dpstats._data.names import NameIndex
from dpstats._data.sample import Sample
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows, Stacked
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.synthetic.columns import telling_columns
from dpstats._hypotheses.synthetic.memorization import Memorization, MemorizationSummary, deviations
from dpstats._hypotheses.synthetic.nearby import Nearby, cells_of, rows_per_slot
from dpstats._hypotheses.synthetic.options import InferenceOptions
from dpstats._hypotheses.synthetic.power import LeakPower
from dpstats._hypotheses.synthetic.shown import Guesses
from dpstats._kernels.encoding import Encoding
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.memorization import Inferences
from dpstats._privacy.secret import Secret
from dpstats._privacy.watch import Question
from dpstats._procedure.inputs import draw_secret
from dpstats._procedure.plan import Outline
from dpstats._statistics.cost import require_room
from dpstats.errors import OptionError

_SQUARES = 16.0 ** np.arange(-5, 1)  # Of the radii within which guesses are also counted apart.
_CLOSE = 0.05  # A number is guessed right within so many of the synthetic table's standard deviations.


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    tables: Memorization
    secret: int
    known: list[int] | None  # None: all that can tell rows apart.

    @classmethod
    def of(cls, train: Sample, holdout: Sample, synthetic: Sample, options: InferenceOptions) -> Self:
        tables = Memorization.of(train, holdout, synthetic, options)
        index = NameIndex(tables.names, "the synthetic table")
        secret, *more = index.every(options.secret)
        known = options.known and [at for name in options.known for at in index.every(name)]
        if more:
            raise OptionError(f"The secret {options.secret!r} holds lists of numbers. Choose a plain column.")
        if secret in (known or ()) or len(tables.names) < 2:
            raise OptionError(
                f"The secret {options.secret!r} must be guessed from other columns of the synthetic table. "
                "Leave it out of known, and keep at least one other."
            )
        return cls(tables, secret, known or None)

    def measure(self, workspace: Workspace) -> "InferenceSummary":
        tables, secret = self.tables, draw_secret(workspace)
        records, synthetic = tables.pair.records(workspace, 1, secret), tables.synthetic.rows
        cost = tables.cost_in_tree(records.x, records.y, workspace.resources)
        require_room(cost, workspace, Outline.memory_advice)
        others = np.setdiff1d(np.arange(synthetic.width), self.secret)
        telling = np.intersect1d(telling_columns(tables.synthetic)[-1], others)
        known = np.array(self.known) if self.known else telling if len(telling) else others
        scaled = replace(tables.encoding, scale=deviations(synthetic, tables.encoding.numeric))
        close = _CLOSE * float(scaled.scale[scaled.numeric == self.secret].sum())  # 0 for categories.
        rows, counts = Stacked(records.x, records.y), np.zeros((2, 2 + 2 * len(_SQUARES)), np.int64)
        if rows.count:
            step, shared = rows_per_slot(rows, workspace.resources), workspace.share(synthetic)
            work = _Guessing(
                rows, records.x.count, shared, scaled.column(known), self.secret, close, secret, step
            )
            counts = workspace.total(work)["counts"]
        left_out = {tables.names[at] for at in np.setdiff1d(others, known)}
        return InferenceSummary(
            tables.options, tables, counts, tuple(sorted(left_out)), tables.names[self.secret]
        )

    def outline(self, resources: Resources) -> Outline:
        tables, x, y = self.tables, self.tables.pair.x.rows, self.tables.pair.y.rows
        shape, cost = ([x.count, y.count], [len(tables.names)]), tables.cost_in_tree(x, y, resources)
        return Outline.of_scores(
            tables.options,
            *shape,
            cost,
            tables.sensitivity,
            n_statistics=1 if tables.options.tolerance else 1 + len(_SQUARES),
            power=partial(self.reach, x.count, y.count),
        )

    def reach(self, n: int, m: int) -> LeakPower:
        """From the guesses of all records alone. Copies that stand out by their nearness need fewer."""
        options, none = self.tables.options, np.zeros((2, len(_SQUARES)))

        def score(share: float) -> float:
            right, sizes = np.array([share * n, 0]), np.array([n, m])
            return float(
                Inferences(sizes, right, none, none, float(options.tolerance), float(options.alpha)).scores[0]
            )

        return LeakPower.of(options, score, "are guessed right where others are not")


@dataclass(frozen=True, eq=False, repr=False)
class InferenceSummary(MemorizationSummary):
    """Its `values` are, for the training and holdout records: all; the right guesses; wins; and losses."""

    name: str

    @property
    def count(self) -> int:
        return len(self._inferences.scores)

    @property
    def _inferences(self) -> Inferences:
        wins, losses = np.hsplit(self.values[:, 2:], 2)
        tolerance, alpha = float(self.options.tolerance), float(self.options.alpha)
        return Inferences(self.values[:, 0], self.values[:, 1], wins, losses, tolerance, alpha)

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return float(self._inferences.scores.max())

    def find(self, budget: Guarantee, question: Question) -> Finding:
        return Finding(self.name, None, "inferred", self._inferences.share(budget, question.multiplier))

    def shown(self) -> Any:
        found = replace(self._inferences, alpha=2 * float(self.options.alpha))  # No noise takes half of it.
        return Guesses(bool(found.scores.max() > 0), *(found.right / np.maximum(found.sizes, 1)).tolist())


@dataclass(frozen=True, repr=False)
class _Guessing(Work):
    """A record *wins* if its guess is right where a random row's is wrong, and *loses* the other way."""

    label = "nearest rows"
    resumable = True
    rows: Rows
    n: int
    synthetic: Rows
    encoding: Encoding
    at: int
    close: float
    secret: Secret
    step: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        cells, random = cells_of(self.synthetic), self.secret.stream("decoys", index)
        tree, answers = Nearby.of(cells, self.encoding), cells[:, self.at]
        counts = np.zeros((2, 2 + 2 * len(_SQUARES)), np.int64)
        for first, block in self.rows.blocks(index * self.step, (index + 1) * self.step):
            found, squares = tree.nearest(self.encoding.points(block))
            guesses, truth = (
                answers[[found, random.integers(len(answers), size=len(block))]].astype(float),
                block[:, self.at],
            )
            with np.errstate(over="ignore", invalid="ignore"):
                right, lucky = (np.abs(guesses - truth) <= self.close) | (np.isnan(guesses) & np.isnan(truth))
            near = squares[:, None] <= _SQUARES
            own = np.column_stack(
                [
                    np.ones(len(block), int),
                    right,
                    near & (right & ~lucky)[:, None],
                    near & (lucky & ~right)[:, None],
                ]
            )
            counts += [side.sum(axis=0) for side in np.split(own, [max(self.n - first, 0)])]
        return {"counts": counts}
