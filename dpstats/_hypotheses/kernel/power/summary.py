"""What a planned test can be expected to find."""

from dataclasses import dataclass, field, replace

from dpstats._hypotheses.alarm_chance import WANTED
from dpstats._hypotheses.kernel.power.designs import MODELS
from dpstats._hypotheses.kernel.power.model import PowerModel
from dpstats._power.search import least_enough, within_a_thousandth
from dpstats._procedure.plan import Detectable
from dpstats._statistics.statistic import Statistic
from dpstats.errors import OptionError

_SHIFTS = 0.1, 0.5
_LARGE_SHIFT = 1.0
_LARGEST_SHIFT = 100.0
_QUICK_SEARCH = 1e-3, 4.0  # The range of shifts for `detectable`, in scales.
_HOPELESS = 0.1  # A power that is no further than this above alpha.


@dataclass(frozen=True)
class PowerSummary:
    """By the model of `dpstats.power`, with each column's scale as its sd. The effect is in every column, or
    in one.
    """

    by_shift: dict[str, float]  # Empty where the model does not apply.
    smallest_shift: float | None  # That is found with a power of 0.8.
    warnings: list[str]
    by_shift_in_one_column: dict[str, float] = field(default_factory=dict)  # Empty if only one can shift.
    smallest_shift_in_one_column: float | None = None

    def __str__(self) -> str:
        if not self.by_shift:
            return "unknown: the bandwidth is outside the range of the model"
        text = (
            f"{_in_words(self.by_shift, self.smallest_shift)} (shift of every column, in scales; normal data)"
        )
        if self.by_shift_in_one_column:
            in_one = _in_words(self.by_shift_in_one_column, self.smallest_shift_in_one_column)
            text += f"\n{in_one} (shift of one column alone)"
        return text


def _in_words(by_shift: dict[str, float], smallest: float | None) -> str:
    shown = ", ".join(f"{chance:.0%} at {shift}" for shift, chance in by_shift.items())
    least = "never" if smallest is None else f"from {smallest:.2g}"
    return f"{shown}, {WANTED:.0%} {least}"


def summarize_power(statistic: Statistic) -> PowerSummary | None:
    if statistic.options.guarantee is None or type(statistic) not in MODELS:
        return None
    model, warnings = MODELS[type(statistic)].of(statistic), []
    try:
        best = model.power(_LARGE_SHIFT)
    except OptionError:
        return PowerSummary({}, None, [])
    if best < min(float(statistic.options.level.alpha) + _HOPELESS, WANTED):
        tolerance = "" if statistic.options.min_effect is None else ", or lower min_effect"
        warnings.append(
            f"This test has almost no chance to reject: {best:.0%}, even if every column shifts by a whole "
            f"standard deviation. Use more records or a larger epsilon{tolerance}."
        )
    if not model.scales_are_reliable:
        warnings.append(
            "There are too few records to estimate the scales privately, so the power may be far lower than "
            "shown. Declare bounds (or scale), which cost nothing."
        )
    in_one = _curve(replace(model, shifted_columns=1)) if model.shifted_columns > 1 else ({}, None)
    return PowerSummary(*_curve(model), warnings, *in_one)


def detectable(statistic: Statistic, sizes: tuple[int, int]) -> Detectable | None:
    if type(statistic) not in MODELS:
        return None
    model = MODELS[type(statistic)].of(replace(statistic, n=sizes[0], m=sizes[1]))
    # Every run pays for this search, and two digits are shown, so it stops early.
    shift = least_enough(
        lambda one: model.power(one) >= WANTED, *_QUICK_SEARCH, lambda low, high: high <= 1.1 * low
    )
    return Detectable(sizes, "shift", shift)


def _curve(model: PowerModel) -> tuple[dict[str, float], float | None]:
    by_shift = {str(shift): model.power(shift) for shift in _SHIFTS}
    smallest = least_enough(
        lambda shift: model.power(shift) >= WANTED, 1e-6, _LARGEST_SHIFT, within_a_thousandth
    )
    return by_shift, smallest
