"""Private tests of a user's own statistics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpstats import _values as values
from dpstats._data.arrays.inputs import as_sample
from dpstats._data.samples.pairing import pair_up
from dpstats._designs.independence import Independence
from dpstats._designs.two_samples import TwoSamples
from dpstats._designs.wording import Wording
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats._options import parse_guarantee
from dpstats._privacy.secret import Secret
from dpstats._procedure.permuted import decision, with_pvalue
from dpstats._result import Result
from dpstats._statistics.options import parse_level
from dpstats.errors import DataError, OptionError

_ANY = Wording(
    "any",
    "Tested a statistic.",
    ("The null hypothesis is not rejected.", "The null hypothesis is rejected."),
    "That is no proof that it holds.",
)


def privatize(
    statistics: ArrayLike,
    *,
    sensitivity: ArrayLike,
    epsilon: float,
    delta: float = 0.0,
    renyi_order: float | None = None,
    alpha: float = 0.05,
    randomized: bool = False,
    pvalue: bool = False,
) -> Result:
    """Turn an observed statistic, followed by B permuted ones, into a private decision.

    `statistics` has shape (B + 1,), or (J, B + 1) for J statistics under the same permutations, which are
    tested together for one `epsilon`. Large values speak against the null hypothesis. `sensitivity`, one
    number or J, must bound how far one record can move a statistic as computed, under any permutation.
    `pvalue=True` also releases the p-value, for the same `epsilon` and twice the noise.
    """
    given = locals()
    guarantee, answer = parse_guarantee(given), _answer(given)
    table = _unrounded(statistics)
    if table is None:
        raise DataError("statistics must be an array of numbers.")
    if table.ndim != 2 or not table.size:
        raise DataError(f"statistics must have shape (B + 1,) or (J, B + 1), not {np.shape(statistics)}.")
    level = parse_level({**given, "n_permutations": table.shape[1] - 1})
    try:
        level.permutations(len(table))
    except OptionError as error:
        raise OptionError(
            f"statistics of shape {np.shape(statistics)} is too short on its last axis: {error}"
        ) from None
    return answer(
        table, _sensitivities(sensitivity, len(table)), guarantee, level, test="own_statistic", wording=_ANY
    )


def permutation_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    statistic: Callable[[np.ndarray, np.ndarray], float],
    sensitivity: float,
    epsilon: float,
    kind: str = "two_sample",
    delta: float = 0.0,
    renyi_order: float | None = None,
    alpha: float = 0.05,
    n_permutations: int | None = None,
    randomized: bool = False,
    pvalue: bool = False,
) -> Result:
    """A private permutation test of `statistic(x, y)`, which is large when the null hypothesis fails.

    `kind` is "two_sample" (rows move between x and y) or "independence" (the rows of y are reordered).
    The guarantee holds only if no change to one record can move the statistic by more than `sensitivity`.
    The samples are held in memory, as NumPy arrays. `pvalue=True` also releases the p-value.
    """
    given = locals()
    guarantee, level, answer = parse_guarantee(given), parse_level(given), _answer(given)
    paired = values.one_of("two_sample", "independence")("kind", kind) == "independence"
    count, bound = level.permutations(), _sensitivities(sensitivity, 1)
    if not callable(statistic):
        raise OptionError("statistic must be a function of (x, y) that returns a number.")
    first, second = _arrays(x, y, paired)
    random, n = Secret(Secret.draw_key()).stream("permutations"), len(first)
    # The observed statistic sees dealt rows too, so that the stored order can tell it nothing.
    deal = random.permutation(n)
    first, second = first[deal], second[deal if paired else random.permutation(len(second))]
    pooled = second if paired else np.concatenate([first, second])
    found = np.empty(count + 1, object)
    for index in range(count + 1):
        moved = pooled[random.permutation(len(pooled))] if index else pooled.copy()
        value = statistic(first.copy(), moved) if paired else statistic(moved[:n], moved[n:])
        if (number := _unrounded(value)) is None or number.size != 1:
            raise OptionError("statistic must return one real number.")
        found[index] = number.item()
    sizes = (n,) if paired else (n, len(second))
    return answer(
        found[None],
        bound,
        guarantee,
        level,
        test="own_statistic",
        wording=(Independence() if paired else TwoSamples()).wording,
        sizes=sizes,
        permutations="uniform",
    )


def _answer(given: dict[str, Any]) -> Callable[..., Result]:
    if not values.switch("pvalue", given["pvalue"]):
        return decision
    if given["randomized"]:
        raise OptionError("With pvalue, the test rejects when that is at most alpha. Drop randomized.")
    return with_pvalue


def _unrounded(numbers: Any) -> np.ndarray | None:
    """Python numbers on two or more axes. As floats, large integers could move by many sensitivities."""
    try:
        cells = np.atleast_2d(np.asarray(numbers, object))
        exact = np.array([cell.item() if hasattr(cell, "item") else cell for cell in cells.flat], object)
        exact.astype(np.float64)  # Fails beyond the range of floats.
    except (TypeError, ValueError, OverflowError):
        return None
    return exact.reshape(cells.shape) if all(hasattr(cell, "as_integer_ratio") for cell in exact) else None


def _sensitivities(sensitivity: Any, count: int) -> np.ndarray:
    bounds = values.positive("sensitivity", sensitivity, 1e-300, 1e300)
    if bounds.size not in (1, count):
        raise OptionError(f"sensitivity has {bounds.size} entries for {count} statistic(s).")
    return np.broadcast_to(bounds, count)


def _arrays(x: Any, y: Any, paired: bool) -> tuple[np.ndarray, np.ndarray]:
    """The samples with their own shapes and types, after the checks that every test makes."""
    samples = as_sample(x, "x"), as_sample(y, "y")
    pair = pair_up(*samples, paired, None)
    for sample in (pair.x, pair.y):
        for block in spans(sample.rows.count, sample.rows.rows_within(BLOCK_BYTES)):
            sample.rows.read(*block)
    first, second = np.asarray(x), np.asarray(y)
    if not paired:
        if second.ndim == 2 and samples[1].columns is not None:
            stored = list(dict.fromkeys(samples[1].names))
            second = second[:, [stored.index(name) for name in dict.fromkeys(pair.y.names)]]
        second = second.reshape(len(second), *first.shape[1:])
    return first, second
