"""The outcome's sums in each sample and stratum, and the answer that is drawn from them."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from dpstats._data.cells.coding import coded_value
from dpstats._data.names import NameIndex, fold
from dpstats._data.records.deal import block_rows
from dpstats._data.records.partition import Levels
from dpstats._data.sample import Column, Sample
from dpstats._data.samples.pairing import Pair, pair_up
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.compare.estimate import Estimate
from dpstats._hypotheses.compare.options import CompareOptions
from dpstats._hypotheses.compare.result import Comparison
from dpstats._privacy.moments import noise_scale, noisy_parts, parts_of
from dpstats._privacy.watch import Question
from dpstats._procedure.assumptions import assumptions_of
from dpstats._procedure.inputs import draw_secret
from dpstats._procedure.summary import Summary, result_of
from dpstats._statistics.levels import given_levels
from dpstats.errors import OptionError

_MOST_STRATA = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    options: CompareOptions
    pair: Pair
    at: int
    bounds: tuple[float, float]
    truths: np.ndarray | None  # For a rate: the codes of false and of true.
    levels: tuple[Levels, ...]
    shape: tuple[int, ...]  # The levels of each column of `given`, with those for other and missing values.

    @classmethod
    def of(cls, x: Sample, y: Sample, options: CompareOptions) -> Self:
        wanted = [*options.reads, *filter(None, [options.unit])]
        x, y = (one.select(wanted) if options.reads and one.columns else one for one in (x, y))
        pair = pair_up(x, y, False, options.unit, True, lambda _: False)
        sample, index = pair.y, NameIndex(pair.y.names, "the samples")
        others = [name for name in sample.names if fold(name) not in map(fold, options.untested)]
        if options.column is None and len(others) != 1:
            raise OptionError("Name the column to compare (--column), since the samples have several.")
        at = index.find(options.column or others[0])
        column = sample.columns[at] if sample.columns else Column(sample.names[at], "numeric")
        column.require_single("compare")
        given = options.given or ()
        levels = tuple(given_levels(sample, index.find(name), listed) for name, listed in given)
        shape = tuple(
            len(listed or ()) + 1 + (one.cuts is not None)
            for one, (_, listed) in zip(levels, given, strict=True)
        )
        if math.prod(shape) > _MOST_STRATA:
            raise OptionError(f"given makes more than {_MOST_STRATA:,} strata. List fewer values.")
        is_rate = isinstance(options.bounds, tuple) and np.ravel(options.bounds).tolist() == [0, 1]
        if column.kind == "categorical" and (column.storage == "boolean" or is_rate):
            truths = np.array([coded_value(word, column) for word in ("false", "true")])
            return cls(options, pair, at, (0.0, 1.0), truths, levels, shape)
        if column.kind != "numeric":
            raise OptionError(
                f"Column {column.name!r} holds neither numbers nor booleans. If it holds the words true "
                "and false, give bounds=(0, 1) (--bounds 0:1). For the rate of another value, make a column "
                f'of booleans, as --derived "chosen={column.name} == VALUE" does.'
            )
        return cls(options, pair, at, bounds_of(options.bounds, column.name), None, levels, shape)

    def measure(self, workspace: Workspace) -> "Moments":
        records = self.pair.records(workspace, 1, draw_secret(workspace))
        sums = np.zeros((2, math.prod(self.shape), 3), np.int64)
        for own, rows in zip(sums, (records.x, records.y), strict=True):
            if rows.count:
                work = _Parts(
                    rows,
                    block_rows(workspace, rows),
                    self.at,
                    self.bounds,
                    self.truths,
                    self.levels,
                    self.shape,
                )
                own += workspace.total(work)["sums"]
        return Moments(self.options, self, sums)


def bounds_of(given: Any, name: str) -> tuple[float, float]:
    if isinstance(given, dict):
        given = {fold(key): own for key, own in given.items()}.get(fold(name))
    if given is None or any(np.size(end) != 1 for end in given):
        raise OptionError(
            f"Column {name!r} needs one pair of public bounds, since one record could otherwise move its "
            "mean by any amount. Give bounds=(low, high) (--bounds LOW:HIGH); for a rate of zeros and ones, "
            "0:1."
        )
    low, high = (float(np.ravel(end)[0]) for end in given)
    if not 1e-100 <= high - low <= 1e100:
        raise OptionError(f"The bounds of {name!r} must be 1e-100 to 1e100 wide. Rescale the column.")
    return low, high


@dataclass(frozen=True, repr=False)
class _Parts(Work):
    label = "sums"
    rows: Rows
    step: int
    at: int
    bounds: tuple[float, float]
    truths: np.ndarray | None
    levels: tuple[Levels, ...]
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        block = self.rows.read(index * self.step, min((index + 1) * self.step, self.rows.count))
        (low, high), cells = self.bounds, block[:, self.at].astype(np.float64)
        if self.truths is not None:
            cells = np.select([cells == code for code in self.truths], [0.0, 1.0], np.nan)
        kept, strata = ~np.isnan(cells), np.zeros(len(block), np.int64)
        for levels, count in zip(self.levels, self.shape, strict=True):
            strata = strata * count + levels.of(block)
        sums = np.zeros((3, math.prod(self.shape)), np.int64)
        for total, part in zip(
            sums, parts_of(((cells[kept].clip(low, high) - low) / (high - low)).clip(0, 1)), strict=True
        ):
            np.add.at(total, strata[kept], part)
        return {"sums": sums.T}


@dataclass(frozen=True, eq=False, repr=False)
class Moments(Summary):
    options: CompareOptions
    outcome: Outcome
    sums: np.ndarray  # By sample, stratum and part.

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions_of(self.outcome.pair, protects_presence=True)

    def answer(self, question: Question) -> Comparison:
        options, (bottom, top), question = self.options, self.outcome.bounds, self.admitted(question)
        guarantee, width = options.split().decision, top - bottom
        scale = noise_scale(guarantee, question.multiplier)
        found = Estimate.of(noisy_parts(self.sums, guarantee, question.multiplier), scale)
        low, high = (width * end for end in found.interval(options.tail))
        low, high = (
            -width if options.alternative == "less" else low,
            width if options.alternative == "greater" else high,
        )
        margin = options.margin and float(options.margin)
        reject = -margin < low and high < margin if margin else low > 0 or high < 0
        facts: dict[str, Any] = self.facts() | {
            "n_permutations": 0,
            "noise_scale": scale,
            "sizes_withheld": True,
        }
        result = result_of(reject, 2 * question.multiplier, guarantee, options.level, **facts)
        return Comparison(
            **{one.name: getattr(result, one.name) for one in fields(result)},
            outcome=options.column or "the outcome",  # A file's first row may be a record, and no header.
            difference=width * found.difference,
            low=low,
            high=high,
            means=(bottom + width * found.means[0], bottom + width * found.means[1]),
            is_rate=self.outcome.truths is not None,
            alternative=options.alternative,
            margin=margin or None,
        )
