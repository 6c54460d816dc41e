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
from dpstats._docstrings import documented
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats._options import parse_guarantee
from dpstats._privacy.secret import Secret
from dpstats._procedure.permuted import decision, with_pvalue
from dpstats._result import Result
from dpstats._statistics.options import check_pvalue, parse_level
from dpstats.errors import DataError, OptionError

_ANY = Wording(
    "any",
    "Tested a statistic.",
    ("The null hypothesis is not rejected.", "The null hypothesis is rejected."),
    "That is no proof that it holds.",
)


@documented()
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
    """Turn permutation statistics that you have computed into a private decision.

    Parameters
    ----------
    statistics : array_like
        The observed statistic, followed by B permuted ones, so of shape (B + 1,). Large values speak against
        the null hypothesis. J statistics under the same permutations have shape (J, B + 1), and are tested
        together for one `epsilon`.
    sensitivity : float or array_like
        One number, or J. The guarantee holds only if no change to one record, under any permutation, moves a
        statistic as computed by more than this.

    Returns
    -------
    Result
        ``reject`` is the decision.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    One record can move this difference of two counts by 1:

    >>> import numpy as np
    >>> import dpstats
    >>> random = np.random.default_rng()
    >>> pooled = np.repeat([1, 0, 1, 0], [400, 100, 100, 400])
    >>> orders = [pooled, *(random.permutation(pooled) for _ in range(199))]
    >>> gaps = [abs(one[:500].sum() - one[500:].sum()) for one in orders]
    >>> dpstats.privatize(gaps, sensitivity=1, epsilon=1).reject
    True
    """
    written = locals()
    guarantee, answer = parse_guarantee(written), _answer(written)
    table = _unrounded(statistics)
    if table is None:
        raise DataError("statistics must be an array of numbers: the observed one, then the permuted ones.")
    if table.ndim != 2 or not table.size:
        raise DataError(f"statistics must have shape (B + 1,) or (J, B + 1), not {np.shape(statistics)}.")
    level = parse_level({**written, "n_permutations": table.shape[1] - 1})
    try:
        level.permutations(len(table))
    except OptionError as error:
        raise OptionError(
            f"statistics of shape {np.shape(statistics)} has too few permuted values on its last axis: "
            f"{error}"
        ) from None
    return answer(
        table, _sensitivities(sensitivity, len(table)), guarantee, level, test="own_statistic", wording=_ANY
    )


@documented()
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
    """Run a private permutation test of a statistic of your own.

    Parameters
    ----------
    x, y : array_like or data frame
        The two samples, with one record a row. They are held in memory.
    statistic : callable
        ``statistic(x, y)`` gets two NumPy arrays, also of data frames. It returns one real number, which is
        large when the null hypothesis fails.
    sensitivity : float
        The guarantee holds only if no change to one record, under any permutation, moves the statistic by
        more than this.
    kind : {"two_sample", "independence"}, default "two_sample"
        "two_sample" moves rows between `x` and `y`. "independence" reorders the rows of `y`.

    Returns
    -------
    Result
        ``reject`` is the decision.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> random = np.random.default_rng(0)
    >>> x, y = random.random(500) < 0.2, random.random(800) < 0.5
    >>> def gap(a, b):
    ...     return abs(a.mean() - b.mean())
    >>> dpstats.permutation_test(x, y, statistic=gap, sensitivity=1 / 500, epsilon=1).reject
    True
    """
    written = locals()
    guarantee, level, answer = parse_guarantee(written), parse_level(written), _answer(written)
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


def _answer(written: dict[str, Any]) -> Callable[..., Result]:
    pvalue = values.switch("pvalue", written["pvalue"])
    check_pvalue(pvalue, written["randomized"])
    return with_pvalue if pvalue else decision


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
        raise OptionError(
            f"sensitivity has {bounds.size} entries for {count} statistic(s). Give one, or one for each."
        )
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
