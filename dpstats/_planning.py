"""`power` and its inverses."""

import math
import pkgutil
import warnings
from dataclasses import replace
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._docstrings import documented
from dpstats._hypotheses import options_of, parse_test
from dpstats._hypotheses.compare.function import compare
from dpstats._hypotheses.compare.power import CompareModel
from dpstats._hypotheses.drift.power import DriftModel
from dpstats._hypotheses.kernel.functions import hsic_test, mmd_test
from dpstats._hypotheses.kernel.power.designs import MODELS, PairedModel
from dpstats._hypotheses.kernel.power.model import PowerModel
from dpstats._options import BELOW_ONE
from dpstats._power.search import least_enough, within_a_thousandth
from dpstats._statistics.options import PermutationOptions
from dpstats.errors import AssumptionWarning, OptionError

Model = PowerModel | CompareModel | DriftModel

_MOST_ROWS = 10**10
_EPSILONS = 1e-6, 1e3
_ROWS, _COLUMNS = values.whole(2, _MOST_ROWS), values.whole(1, 10**6)
_SHIFT = values.exact("a number from -1e6 to 1e6", lambda v: abs(v) <= 10**6)
_POWER = values.exact("between 0 and 1, such as 0.8", lambda v: 0 < v < 1)
_TESTS = "mmd", "hsic", "groups", "compare", "drift"
_NOT_MODELLED = {
    "metric": "Drop it to plan the kernel test",
    "bounds": "In their place, give a quarter of their range as scale, in standard deviations",
    "size": "Drop it, and give the sizes as n and m",
    "unit": "Drop it, and give the numbers of people as n and m",
    "rows_per_unit": "Drop it to plan for one row of each person",
    "by": "Drop it to plan the test of the whole table",
    "volume": "Drop it to plan the test of the columns alone",
}
_REFUSED = {*_NOT_MODELLED, "epsilon", "norm", "bounds_x", "bounds_y"} - {"bounds"}
_OPTIONS = {"correlation": None, **options_of(*_TESTS, without=_REFUSED)}


@documented(mmd_test, hsic_test, compare, options=_OPTIONS)
def power(
    *,
    n: int,
    m: int | None = None,
    columns: int = 1,
    shift: float,
    epsilon: float,
    test: str = "mmd",
    shifted_columns: int | None = None,
    columns_y: int | None = None,
    **options: Any,
) -> float:
    """Give the chance that a private test detects a shift.

    It reads no data and spends nothing. Its model is `columns` independent standard normal columns, tested at
    a scale of 1. The answer is deterministic, and is an approximation for 20 records or more. Pass the
    options of the test that `test` names, and no others.

    Parameters
    ----------
    n : int
        The number of people in the first sample; or of pairs; or in each group.
    m : int, optional
        The number of people in the second sample. The default is `n`.
    columns : int, default 1
        The number of columns. A comparison has one.
    shift : float
        The effect, in standard deviations. The mean of each column is larger by this in the second sample, or
        in one of the groups. For "compare" its sign matters to `alternative`. For "hsic" it is the slope of
        each column of y on its partner in x, which gives a correlation of shift / √(1 + shift²).
    epsilon : float
        The privacy loss ε that the test would spend.
    test : {"mmd", "hsic", "groups", "drift", "compare"}, default "mmd"
        The test to plan.
    shifted_columns : int, optional
        Confine the effect to this many columns. By default all have it.
    columns_y : int, optional
        For "hsic": the number of columns of y. The default is `columns`, and those without a partner are
        noise.
    groups : int or sequence, optional
        For "groups", which needs it: the number of groups, or their names.
    paired : bool, default False
        For "mmd": the samples are the same `n` people.
    correlation : float, optional
        With `paired`: the correlation of a person's two values in a column, from 0 (the default) to below 1.
    given : mapping, optional
        Columns with their cut points or categories. The records fall evenly into those strata, and each
        stratum has the effect.
    scale : float or "private", optional
        One scale for all columns, in standard deviations. "private" takes up to `scale_share` of `epsilon`,
        as the test does by default, and is assumed to find a scale of 1. In place of a kernel test's bounds,
        give a quarter of their range here.
    bandwidth : float, sequence of floats or "adaptive", optional
        As in `mmd_test`. Times `scale`, it must lie between 0.03 and 100 times the default.
    bounds : pair of floats, optional
        For "compare", which needs them: the limits in standard deviations from the first sample's mean, such
        as ``(-4, 4)``.
    margin : float, optional
        For "compare": the margin of a test of equivalence, in standard deviations.
    min_effect : float, optional
        As in `mmd_test`. The answer is then an upper bound.
    tolerance : float, default 0
        For "drift": the share of records whose change raises no alarm.
    engine, allow_missing_chunks, column : optional
        They change nothing here, and are taken so that a test's own keyword arguments can be passed on whole.

    Returns
    -------
    float
        The chance of a rejection.

    Warns
    -----
    AssumptionWarning
        If the records are too few to estimate private scales, so that the real power may be far lower.

    Examples
    --------
    >>> import dpstats
    >>> round(dpstats.power(n=1000, shift=0.2, epsilon=1), 1)
    0.9
    >>> round(dpstats.power(n=1000, shift=0.2, epsilon=0.1), 1)
    0.7
    """
    model = _model(test, n, m, columns, columns_y, shifted_columns, {**options, "epsilon": epsilon})
    chance = model.power(_size(shift, model))
    if not model.scales_are_reliable:
        warnings.warn(
            "There are too few records to estimate the scales privately at this epsilon, so the real power "
            "may be far lower. Declare bounds (or scale), which cost nothing.",
            AssumptionWarning,
            stacklevel=2,
        )
    return chance


@documented(power, options=_OPTIONS)
def required_rows(
    *,
    columns: int = 1,
    shift: float,
    epsilon: float,
    power: float = 0.8,
    m: int | None = None,
    test: str = "mmd",
    shifted_columns: int | None = None,
    columns_y: int | None = None,
    **options: Any,
) -> int:
    """Give the sample size at which a private test reaches a given power.

    It inverts `dpstats.power`, and has the same model and options.

    Parameters
    ----------
    power : float, default 0.8
        The chance of a rejection to reach, above `alpha` and below 1.
    m : int, optional
        A fixed size for the second sample. By default both samples grow together.

    Returns
    -------
    int
        The number of people in each sample, or in the first if `m` is given. With ``scale="private"`` it is
        also enough to estimate the scales.

    Raises
    ------
    OptionError
        If no size is enough.

    Examples
    --------
    >>> import dpstats
    >>> n = dpstats.required_rows(shift=0.2, epsilon=1, power=0.9)
    >>> round(dpstats.power(n=n, shift=0.2, epsilon=1), 2)
    0.9
    """
    if "n" in options:
        raise OptionError("required_rows finds n, so do not give one. dpstats.power takes it.")
    start = _model(test, 2, m, columns, columns_y, shifted_columns, {**options, "epsilon": epsilon})
    size, wanted = _size(shift, start), _wanted(power, start)
    _require_findable(start, size)

    def enough(rows: float) -> bool:
        return _reaches(replace(start, n=int(rows), m=int(rows) if m is None else start.m), size, wanted)

    found = least_enough(enough, 2, _MOST_ROWS, lambda low, high: int(high) - int(low) <= 1)
    if found is None:
        raise OptionError(
            f"No n up to {_MOST_ROWS:,} gives a power of {wanted:g} for a shift of {size:g}. Ask for a "
            f"larger shift{' or epsilon' if m is None else ', epsilon or m'}."
        )
    return int(found)


@documented(power, required_rows, options=_OPTIONS)
def required_epsilon(
    *,
    n: int,
    m: int | None = None,
    columns: int = 1,
    shift: float,
    power: float = 0.8,
    test: str = "mmd",
    shifted_columns: int | None = None,
    columns_y: int | None = None,
    **options: Any,
) -> float:
    """Give the ε at which a private test reaches a given power.

    It inverts `dpstats.power`, and has the same model and options.

    Returns
    -------
    float
        That ε, rounded up to three digits, and at least 1e-6. With ``scale="private"`` it is also enough to
        estimate the scales.

    Raises
    ------
    OptionError
        If the records are too few even without noise.

    Examples
    --------
    >>> import dpstats
    >>> epsilon = dpstats.required_epsilon(n=2000, shift=0.2)
    >>> round(dpstats.power(n=2000, shift=0.2, epsilon=epsilon), 2)
    0.8
    """
    if "epsilon" in options:
        raise OptionError("required_epsilon finds epsilon, so do not give one. dpstats.power takes it.")
    written = {**options, "epsilon": _EPSILONS[1]}
    start = _model(test, n, m, columns, columns_y, shifted_columns, written)
    size, wanted = _size(shift, start), _wanted(power, start)
    _require_findable(start, size)

    def enough(epsilon: float) -> bool:
        changed = _parse(test, {**written, "epsilon": _rounded_up(epsilon)})
        return _reaches(replace(start, options=changed), size, wanted)

    found = least_enough(enough, *_EPSILONS, within_a_thousandth)
    if found is None:
        raise OptionError(
            f"No epsilon gives a power of {wanted:g}: even at epsilon={_EPSILONS[1]:g} it is "
            f"{start.power(size):.2f}. More records are needed; dpstats.required_rows says how many."
        )
    return _rounded_up(found)


def _model(
    test: str, n: Any, m: Any, columns: Any, columns_y: Any, shifted: Any, written: dict[str, Any]
) -> Model:
    options = _parse(values.one_of(*_TESTS)("test", test), written)
    _refuse_unmodelled(test, written)
    n, widths = _ROWS("n", n), [_COLUMNS("columns", columns)]
    if test == "hsic":
        widths.append(widths[0] if columns_y is None else _COLUMNS("columns_y", columns_y))
        if m is not None and m != n:
            raise OptionError("An independence test has n pairs and no second size. Drop m.")
    elif columns_y is not None:
        raise OptionError('columns_y is for test="hsic" only, since samples have the same columns. Drop it.')
    elif m is not None and (test == "groups" or written.get("paired")):
        raise OptionError('With paired=True or test="groups", every sample has n records. Drop m.')
    m = n if m is None else _ROWS("m", m)
    shifted = min(widths) if shifted is None else values.whole(1, min(widths))("shifted_columns", shifted)
    if test == "drift":
        return DriftModel(options, n, m, widths[0], shifted)
    if test == "compare":
        if widths[0] > 1:
            raise OptionError("A comparison is of one column. Drop columns.")
        return CompareModel(options, n, m)
    return _of_kernels(options, n, m, widths, shifted, written.get("correlation"))


def _refuse_unmodelled(test: str, written: dict[str, Any]) -> None:
    if written.get("correlation") is not None and not written.get("paired"):
        raise OptionError(
            'correlation is that of a person\'s two values. It needs test="mmd" and paired=True.'
        )
    for name, value in written.items():
        advice = _NOT_MODELLED.get(name.removesuffix("_x").removesuffix("_y"))
        is_modelled = (name == "rows_per_unit" and value == 1) or (name == "bounds" and test == "compare")
        if advice and value is not None and not is_modelled:
            raise OptionError(f"The power cannot be computed with the option {name}. {advice}.")


def _of_kernels(
    options: PermutationOptions, n: int, m: int, widths: list[int], shifted: int, correlation: Any
) -> PowerModel:
    if any(listed is None for _, listed in options.given or ()):
        raise OptionError(
            "The power depends on the number of strata, so given must list cut points or categories, as in "
            '{"hours": [20, 35, 45]}.'
        )
    private, scales = [], []
    for side, width in zip(options.sides, widths, strict=True):
        private.append(width * isinstance(side.scale, str))
        if side.scale is None or isinstance(side.scale, str):
            scales.append(1.0)
        elif isinstance(side.scale, dict) or side.scale.size != 1:
            raise OptionError(
                'The power is for columns that are alike, so scale must be one number or "private".'
            )
        else:
            scales.append(side.scale.item())
    model = MODELS[pkgutil.resolve_name(options.statistic)](
        options, n, m, tuple(widths), shifted, tuple(private), tuple(scales)
    )
    if isinstance(model, PairedModel):
        return replace(model, correlation=float(BELOW_ONE("correlation", correlation or 0)))
    return model


def _parse(test: str, written: dict[str, Any]) -> Any:
    """A test's own keyword arguments can be passed on whole, though no engine is used."""
    written = {name: value for name, value in written.items() if name not in ("engine", "correlation")}
    if isinstance(written.get("groups"), int):
        written["groups"] = range(values.whole(2, values.MOST_GROUPS)("groups", written["groups"]))
    return parse_test(test, written).options


def _size(shift: Any, model: Model) -> float:
    """Only a comparison tells one direction from the other."""
    signed = float(_SHIFT("shift", shift))
    return signed if isinstance(model, CompareModel) else abs(signed)


def _require_findable(model: Model, shift: float) -> None:
    if not isinstance(model, CompareModel):
        return
    margin, alternative = model.options.margin, model.options.alternative
    if margin is not None and abs(shift) >= float(margin):
        raise OptionError(
            "Equivalence can be shown only if shift, the true difference, is within margin. Give a smaller "
            "shift or a larger margin."
        )
    if alternative == ("less" if shift > 0 else "greater"):
        raise OptionError(f"alternative={alternative!r} never finds a shift of {shift:g}. Check its sign.")


def _wanted(power: Any, model: Model) -> float:
    wanted, alpha = _POWER("power", power), model.options.level.alpha
    if wanted <= alpha:
        raise OptionError(
            f"power must be above alpha={float(alpha):g}, which a test has with no effect at all."
        )
    return float(wanted)


def _reaches(model: Model, shift: float, wanted: float) -> bool:
    return model.scales_are_reliable and model.power(shift) >= wanted


def _rounded_up(value: float) -> float:
    unit = Fraction(10) ** (math.floor(math.log10(value)) - 2)
    return float(math.ceil(Fraction(str(value)) / unit) * unit)
