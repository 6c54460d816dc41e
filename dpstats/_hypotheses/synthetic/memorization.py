"""How many training and holdout records lie within each distance of a synthetic table."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from dpstats._backends.cpu.nearest import nearest_distances
from dpstats._data.sample import Sample
from dpstats._data.samples.pairing import Pair, pair_up
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import BLOCK_BYTES, Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.synthetic.columns import narrowed, telling_columns
from dpstats._hypotheses.synthetic.nearby import (
    EXACT_ROWS,
    Nearby,
    cells_of,
    rows_per_slot,
    tree_bytes,
    tree_cost,
)
from dpstats._hypotheses.synthetic.power import LeakPower
from dpstats._hypotheses.synthetic.shown import Copies
from dpstats._kernels.encoding import Encoding
from dpstats._options import Options
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.memorization import Closeness, find_closeness
from dpstats._privacy.sensitivity import MOST_DRIFT_RECORDS, share_sensitivity
from dpstats._privacy.watch import Question
from dpstats._procedure.assumptions import assumptions_of
from dpstats._procedure.inputs import draw_secret
from dpstats._procedure.plan import Outline
from dpstats._procedure.summary import ScoreSummary
from dpstats._statistics.cost import (
    DIFFERENCE,
    ENCODE,
    INPUT_BYTE,
    Cost,
    decoding_cost,
    require_room,
    stored_bytes,
)
from dpstats.errors import DataError

# Squared distances, in the synthetic table's standard deviations, are counted in 128 bins for each doubling.
_EDGES = 2.0 ** (np.arange(-24 * 128, 24 * 128) / 128)
_RADII = np.arange(17) * 256  # The bins that end at the distances 2⁻¹², 2⁻¹¹, …, 2⁴.
_IN_CACHE = 2**19  # Bytes of synthetic rows that are compared at once.
_PUBLISHED = (
    "the synthetic table is public. What it reveals about its training records is outside this guarantee."
)
_LIKE_TRAINING = (
    "the holdout records come from the same population as the training records, and the generator never saw "
    "them. The false-alarm rate rests on that."
)
_ONE_ROW_EACH = "each row is a different person. If not, give a unit, or the false-alarm rate does not hold."


@dataclass(frozen=True, eq=False, repr=False)
class Memorization:
    options: Options
    pair: Pair
    synthetic: Sample
    names: list[str]
    encoding: Encoding

    @classmethod
    def of(cls, train: Sample, holdout: Sample, reference: Sample, options: Options) -> Self:
        train, holdout, reference = narrowed(train, holdout, reference, options.unit)
        pair = replace(pair_up(train, holdout, False, options.unit, may_be_empty=True), keeps_everyone=True)
        if not reference.rows.count:
            raise DataError("The synthetic table is empty: it has no rows.")
        n, m, columns = pair.x.rows.count, pair.y.rows.count, reference.columns
        if max(n, m) >= MOST_DRIFT_RECORDS:
            raise DataError(f"This test takes fewer than {MOST_DRIFT_RECORDS:,} rows a sample.")
        labels = [at for at, column in enumerate(columns or ()) if column.kind == "categorical"]
        numeric = np.setdiff1d(np.arange(reference.rows.width), labels)
        ones = np.ones(len(numeric))
        encoding = Encoding(
            numeric, np.array(labels, int), -np.inf * ones, np.inf * ones, ones, gaps=columns is not None
        )
        return cls(options, pair, reference, reference.names, encoding)

    @property
    def radii(self) -> np.ndarray:
        """Their scores rest on the two samples being alike, which a tolerance does not ask for."""
        return _RADII[:0] if self.options.tolerance else _RADII

    @property
    def count(self) -> int:
        return 1 + len(self.radii)

    @property
    def sensitivity(self) -> float:
        return float(share_sensitivity(float(self.options.tolerance)).delta[0])

    def measure(self, workspace: Workspace) -> "MemorizationSummary":
        """The order of the records plays no part, so there is no deal."""
        records, synthetic = self.pair.records(workspace, 1, draw_secret(workspace)), self.synthetic.rows
        require_room(self.cost(records.x, records.y, workspace.resources), workspace, Outline.memory_advice)
        rows, views = Stacked(records.x, records.y), telling_columns(self.synthetic)
        scaled = replace(self.encoding, scale=deviations(synthetic, self.encoding.numeric))
        bins = np.zeros((len(views), 2, len(_EDGES) + 1), np.int64)
        if rows.count:
            resources, shared = workspace.resources, workspace.share(synthetic)
            kind, encodings = (
                _InTree if self._fits_a_tree(resources) else _Nearest,
                list(map(scaled.column, views)),
            )
            bins = workspace.total(
                kind(rows, records.x.count, shared, encodings, self._step(rows, resources))
            )["bins"]
        left_out = set(self.names) - {self.names[at] for at in views[0]}
        return MemorizationSummary(self.options, self, bins, tuple(sorted(left_out)))

    def outline(self, resources: Resources) -> Outline:
        x, y = self.pair.x.rows, self.pair.y.rows
        shape, cost = ([x.count, y.count], [len(self.names)]), self.cost(x, y, resources)
        power = partial(self.reach, x.count, y.count)
        return Outline.of_scores(
            self.options, *shape, cost, self.sensitivity, n_statistics=self.count, power=power
        )

    def reach(self, n: int, m: int) -> LeakPower:
        """For exact copies, where no other record is as near."""
        options, radii = self.options, np.zeros(len(self.radii), int)

        def score(share: float) -> float:
            within = np.array([[share * n, n], [0, m]])
            return float(
                Closeness(within, radii, float(options.tolerance), float(options.alpha)).scores.max()
            )

        return LeakPower.of(options, score, "are copied")

    def _fits_a_tree(self, resources: Resources) -> bool:
        """A wide table's tree would be no quicker than a pass over it."""
        rows, size = self.synthetic.rows, self.encoding.record_bytes
        return (
            rows.count > EXACT_ROWS
            and rows.width <= 100
            and tree_bytes(rows.count, size) <= resources.memory // 2
        )

    def cost_in_tree(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        rows, synthetic = Stacked(x, y), self.synthetic.rows
        return decoding_cost(x, y, synthetic) + tree_cost(rows, synthetic, self.encoding, resources)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        if self._fits_a_tree(resources):
            return self.cost_in_tree(x, y, resources)
        rows, synthetic, encoding = Stacked(x, y), self.synthetic.rows, self.encoding
        step, coordinates = self._step(rows, resources), encoding.dimension + len(encoding.categorical)
        tasks = -(-rows.count // step)
        read = stored_bytes(rows) + tasks * stored_bytes(synthetic)
        per_row = rows.count * (coordinates + 2) * DIFFERENCE + tasks * coordinates * ENCODE
        return decoding_cost(x, y, synthetic) + Cost(
            tasks=tasks,
            stages=1,
            core_seconds=synthetic.count * per_row + read * INPUT_BYTE,
            bytes_read=read,
            task_bytes=4 * step * encoding.record_bytes + 4 * min(stored_bytes(synthetic), BLOCK_BYTES),
        )

    def _step(self, rows: Rows, resources: Resources) -> int:
        for_all_slots = rows_per_slot(rows, resources)
        if self._fits_a_tree(resources):  # Each task builds the tree, and then reads its rows in blocks.
            return for_all_slots
        return min(rows.rows_within(resources.block_bytes // 2), resources.tile_rows, for_all_slots)


@dataclass(frozen=True, eq=False, repr=False)
class MemorizationSummary(ScoreSummary):
    memorization: Memorization
    values: np.ndarray  # For each set of columns: the training and holdout records in each bin of distances.
    left_out: tuple[str, ...]

    @property
    def sensitivity(self) -> float:
        return self.memorization.sensitivity

    @property
    def count(self) -> int:
        return len(self.values) * self.memorization.count

    @property
    def may_change_sides(self) -> bool:
        return self.memorization.pair.may_change_sides

    @property
    def assumptions(self) -> tuple[str, ...]:
        own = _PUBLISHED, _LIKE_TRAINING, *([] if self.options.unit else [_ONE_ROW_EACH])
        return *assumptions_of(self.memorization.pair, protects_presence=True), *own

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"left_out": self.left_out}

    @property
    def views(self) -> list[Closeness]:
        tolerance, alpha = float(self.options.tolerance), float(self.options.alpha) / len(self.values)
        return [
            Closeness(one.cumsum(axis=1), self.memorization.radii, tolerance, alpha) for one in self.values
        ]

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return max(float(one.scores.max()) for one in self.views)

    def find(self, budget: Guarantee, question: Question) -> Finding:
        return find_closeness(self.views, budget, question.multiplier)

    def shown(self) -> Copies:
        """No noise takes half of α. The copies are those within the radius that shows them best."""
        views, own = [replace(one, alpha=2 * one.alpha) for one in self.views], self.memorization
        at = max(range(len(views)), key=lambda at: views[at].scores.max())
        view, reject = views[at], bool(views[at].scores.max() > 0)
        share = float(view.gaps[0] / max(view.within[:, -1].prod(), 1))
        radii = replace(view, radii=_RADII, tolerance=0).scores[1:]
        if not reject or radii.max() <= 0:
            return Copies(reject, share, {}, 0.0, 0)
        limit, rows = _EDGES[edge := _RADII[radii.argmax()]], own.synthetic.rows
        scaled = replace(own.encoding, scale=deviations(rows, own.encoding.numeric))
        encoding = scaled.column(telling_columns(own.synthetic)[at])
        tree, copied = Nearby.of(cells_of(rows), encoding), dict[int, int]()
        for start, block in own.pair.x.rows.blocks():
            found, squares = tree.nearest(encoding.points(block))
            near = np.flatnonzero(squares <= limit)
            copied |= zip((start + near).tolist(), found[near].tolist(), strict=True)
        return Copies(reject, share, copied, float(np.sqrt(limit)), int(view.within[1, edge]))


def deviations(rows: Rows, columns: np.ndarray) -> np.ndarray:
    """Of the finite cells of public rows. A column that never varies gets 1."""

    def mean_of_power(power: int, centre: np.ndarray | float) -> np.ndarray:
        sums, counts = np.zeros((2, len(columns)))
        for _, block in rows.blocks():
            cells = block[:, columns].astype(np.float64)
            sums += np.where(finite := np.isfinite(cells), (cells - centre) ** power, 0).sum(axis=0)
            counts += finite.sum(axis=0)
        return sums / counts

    with np.errstate(all="ignore"):
        centre = mean_of_power(1, 0.0)
        deviations = np.sqrt(mean_of_power(2, centre))
        return np.where(np.isfinite(deviations) & (deviations > 1e-12 * np.abs(centre)), deviations, 1.0)


@dataclass(frozen=True, repr=False)
class _Nearest(Work):
    label = "nearest rows"
    resumable = True
    rows: Rows
    n: int
    synthetic: Rows
    encodings: list[Encoding]
    step: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        return {"bins": np.array([self._bins(index * self.step, encoding) for encoding in self.encodings])}

    def _bins(self, start: int, encoding: Encoding) -> np.ndarray:
        points = encoding.points(self.rows.read(start, min(start + self.step, self.rows.count)))
        blocks = (encoding.points(block) for _, block in self.synthetic.blocks())
        panel = max(_IN_CACHE // encoding.record_bytes, 16)
        panels = (block.take(slice(*span)) for block in blocks for span in spans(len(block), panel))
        bins = np.searchsorted(_EDGES, nearest_distances(points, panels))
        sides = np.split(bins, [max(self.n - start, 0)])
        return np.array([np.bincount(side, minlength=len(_EDGES) + 1) for side in sides])


class _InTree(_Nearest):
    def _bins(self, start: int, encoding: Encoding) -> np.ndarray:
        tree = Nearby.of(cells_of(self.synthetic), encoding)
        counts = np.zeros((2, len(_EDGES) + 1), np.int64)
        for first, block in self.rows.blocks(start, start + self.step):
            bins = np.searchsorted(_EDGES, tree.nearest(encoding.points(block))[1])
            np.add.at(counts, ((first + np.arange(len(bins)) >= self.n).astype(int), bins), 1)
        return counts
