"""The smallest leak that a test of a synthetic table can be expected to find."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from dpstats._hypotheses.alarm_chance import HOPELESS, alarm_chance, least_found
from dpstats._options import Options


@dataclass(frozen=True)
class LeakPower:
    share: float | None  # Of the training records, to be found four times in five.
    leak: str
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, options: Options, score: Callable[[float], float], leak: str) -> Self:
        chance = alarm_chance(options.split(), float(options.alpha))
        share = least_found(lambda share: chance(score(share)), 1e-9, 1.0)
        return cls(share, leak, (HOPELESS,) * (share is None))

    def __str__(self) -> str:
        if self.share is None:
            return f"it would miss it even if all the training records {self.leak}"
        return f"rejects 4 times in 5 if {100 * self.share:.2g}% of the training records {self.leak}"
