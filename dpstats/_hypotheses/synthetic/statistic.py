"""How many training and holdout records lie within each distance of a synthetic table."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._backends.cpu.nearest import nearest_distances
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import BLOCK_BYTES, Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._kernels.encoding import Encoding
from dpstats._options import Options
from dpstats._privacy.memorization import Closeness
from dpstats._privacy.sensitivity import MOST_DRIFT_RECORDS, Sensitivity, share_sensitivity
from dpstats._statistics.cost import DIFFERENCE, ENCODE, INPUT_BYTE, Cost, decoding_cost, stored_bytes
from dpstats._statistics.statistic import Secrets, Statistic
from dpstats.errors import AssumptionWarning, DataError

# Squared distances, in the synthetic table's standard deviations, are counted in 128 bins for each doubling.
_EDGES = 2.0 ** (np.arange(-24 * 128, 24 * 128) / 128)
_RADII = np.arange(17) * 256  # The bins that end at the distances 2⁻¹², 2⁻¹¹, …, 2⁴.
_IN_CACHE = 2**19  # Bytes of synthetic rows that are compared at once.
_FEWEST_IDENTIFIERS = 50
_PUBLISHED = (
    "the synthetic table is public. What it reveals about its training records is outside this guarantee."
)
_LIKE_TRAINING = (
    "the holdout records come from the same population as the training records, and the generator never saw "
    "them. The false-alarm rate rests on that."
)
_ONE_ROW_EACH = "each row is a different person. If not, give a unit, or the false-alarm rate does not hold."


@dataclass(frozen=True, eq=False, repr=False)
class Memorization(Statistic):
    memory_advice = "Use fewer or larger workers, smaller Zarr chunks, or fewer columns."

    synthetic: Rows

    @classmethod
    def of(cls, pair: Pair, options: Options) -> Self:
        if (reference := pair.x.reference) is None:
            raise DataError("The memorization test needs a synthetic table.")
        if not reference.rows.count:
            raise DataError("The synthetic table is empty: it has no rows.")
        n, m, columns = pair.x.rows.count, pair.y.rows.count, reference.columns
        if max(n, m) >= MOST_DRIFT_RECORDS:
            raise DataError(f"The memorization test takes fewer than {MOST_DRIFT_RECORDS:,} rows a sample.")
        labels = [at for at, column in enumerate(columns or ()) if column.kind == "categorical"]
        numeric = np.setdiff1d(np.arange(reference.rows.width), labels)
        ones = np.ones(len(numeric))
        encoding = Encoding(
            numeric, np.array(labels, int), -np.inf * ones, np.inf * ones, ones, gaps=columns is not None
        )
        return cls(options, (encoding,), (reference.names,), n, m, reference.rows)

    @property
    def radii(self) -> np.ndarray:
        """Their scores rest on the two samples being alike, which a tolerance does not ask for."""
        return _RADII[:0] if self.options.tolerance else _RADII

    @property
    def count(self) -> int:
        return 1 + len(self.radii)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return _PUBLISHED, _LIKE_TRAINING, *([] if self.options.unit else [_ONE_ROW_EACH])

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        """The records of x, and of y, in each bin. Their order plays no part, so there is no deal."""
        (encoding,), rows = self.encodings, Stacked(x, y)
        encoding = replace(encoding, scale=_deviations(self.synthetic, encoding.numeric))
        self._warn_of_identifiers(encoding.numeric)
        if not rows.count:
            return np.zeros((2, len(_EDGES) + 1), np.int64)
        step = self._step(rows, workspace.resources)
        return workspace.total(_Nearest(rows, x.count, workspace.share(self.synthetic), encoding, step))[
            "bins"
        ]

    def _warn_of_identifiers(self, columns: np.ndarray) -> None:
        """Fresh row numbers would put even a perfect copy far from its original."""
        synthetic = self.synthetic
        cells = synthetic.read(0, min(synthetic.count, synthetic.rows_within(BLOCK_BYTES)))
        for at in columns if len(cells) >= _FEWEST_IDENTIFIERS else ():
            values = cells[:, at]
            if (values == np.round(values)).all() and len(np.unique(values)) == len(values):
                warnings.warn(
                    f"Column {self.names[0][at]!r} of the synthetic table has another whole number in every "
                    "row. If it is an identifier, leave it out or make it the unit, since it can hide "
                    "copies.",
                    AssumptionWarning,
                    stacklevel=2,
                )

    def closeness(self, values: np.ndarray) -> Closeness:
        options = self.options
        return Closeness(
            values.cumsum(axis=1), self.radii, float(options.tolerance), float(options.level.alpha)
        )

    def sensitivity(self, resources: Resources) -> Sensitivity:
        return share_sensitivity(float(self.options.tolerance))

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        rows, (encoding,) = Stacked(x, y), self.encodings
        step, coordinates = self._step(rows, resources), encoding.dimension + len(encoding.categorical)
        tasks = -(-rows.count // step)
        read = stored_bytes(rows) + tasks * stored_bytes(self.synthetic)
        per_row = rows.count * (coordinates + 2) * DIFFERENCE + tasks * coordinates * ENCODE
        return decoding_cost(x, y, self.synthetic) + Cost(
            tasks=tasks,
            stages=1,
            core_seconds=self.synthetic.count * per_row + read * INPUT_BYTE,
            bytes_read=read,
            task_bytes=4 * step * encoding.record_bytes + 4 * min(stored_bytes(self.synthetic), BLOCK_BYTES),
        )

    @staticmethod
    def _step(rows: Rows, resources: Resources) -> int:
        for_all_slots = max(-(-rows.count // resources.slots), 256)
        return min(rows.rows_within(resources.block_bytes // 2), resources.tile_rows, for_all_slots)


def _deviations(rows: Rows, columns: np.ndarray) -> np.ndarray:
    """Of the finite cells of public rows. A column that never varies gets 1."""
    blocks = list(spans(rows.count, rows.rows_within(BLOCK_BYTES)))

    def mean_of_power(power: int, centre: np.ndarray | float) -> np.ndarray:
        sums, counts = np.zeros((2, len(columns)))
        for block in blocks:
            cells = rows.read(*block)[:, columns].astype(np.float64)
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
    encoding: Encoding
    step: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        start, synthetic, encoding = index * self.step, self.synthetic, self.encoding
        points = encoding.points(self.rows.read(start, min(start + self.step, self.rows.count)))
        blocks = (
            encoding.points(synthetic.read(*span))
            for span in spans(synthetic.count, synthetic.rows_within(BLOCK_BYTES))
        )
        panel = max(_IN_CACHE // encoding.record_bytes, 16)
        panels = (block.take(slice(*span)) for block in blocks for span in spans(len(block), panel))
        bins = np.searchsorted(_EDGES, nearest_distances(points, panels))
        sides = np.split(bins, [max(self.n - start, 0)])
        return {"bins": np.array([np.bincount(side, minlength=len(_EDGES) + 1) for side in sides])}
