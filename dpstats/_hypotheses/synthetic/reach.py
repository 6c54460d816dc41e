"""The smallest leak that a test of a synthetic table can be expected to find."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from dpstats._options import Options
from dpstats._power.decision import Noise, handicaps
from dpstats._power.search import least_enough, within_a_thousandth
from dpstats._privacy.privatizer import score_noise


@dataclass(frozen=True)
class Reach:
    share: float | None  # Of the training records, to be found four times in five.
    leak: str
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, options: Options, score: Callable[[float], float], leak: str) -> Self:
        split = options.split()
        scale, threshold = score_noise(1, split.decision, float(options.alpha) / 2)
        noise = Noise(scale, split.decision.renyi_order is not None)

        def is_found(share: float) -> bool:
            return bool(noise.above(threshold + handicaps(split) - score(share)).mean() >= 0.8)

        share = least_enough(is_found, 1e-9, 1.0, within_a_thousandth)
        hopeless = "This test has almost no chance to reject. Use more records or a larger epsilon."
        return cls(share, leak, (hopeless,) * (share is None))

    def __str__(self) -> str:
        if self.share is None:
            return f"it would miss it even if all the training records {self.leak}"
        return f"rejects 4 times in 5 if {100 * self.share:.2g}% of the training records {self.leak}"
