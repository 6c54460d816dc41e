"""What the tests of a synthetic table show its data's owner. None of it is fit to publish."""

from dataclasses import asdict, dataclass
from typing import Any, NoReturn

from dpstats.errors import no_truth_value

_SHOWN = 20
_NOT_PRIVATE = "  Guarantee:    none; this result is not private"


@dataclass(frozen=True)
class Copies:
    """`copied` maps each training row that has a synthetic row within `distance` to that row, both from 0.

    `by_chance` holdout records are as near, so about that share of the list is innocent.
    """

    reject: bool
    share: float
    copied: dict[int, int]
    distance: float  # In the synthetic table's standard deviations.
    by_chance: int

    def to_dict(self) -> dict[str, Any]:
        return {"test": "memorization", **asdict(self), "copied": list(map(list, self.copied.items()))}

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        words = f"Rejected. It has a row near {self.share:.1%} more of its training records than of others."
        lines = [words if self.reject else "Not rejected. No copies were shown.", _NOT_PRIVATE]
        if self.copied:
            lines.append(
                f"  Copied:       {len(self.copied):,} training rows, against {self.by_chance:,} of the "
                "holdout. Counting from 0:"
            )
            lines += (
                f"    row {row} as synthetic row {copy}" for row, copy in list(self.copied.items())[:_SHOWN]
            )
            lines += ["    … and more, which --json lists"] * (len(self.copied) > _SHOWN)
        return "\n".join(lines)


@dataclass(frozen=True)
class Guesses:
    """The shares of the training and holdout records whose secret was guessed right."""

    reject: bool
    train: float
    holdout: float

    def to_dict(self) -> dict[str, Any]:
        return {"test": "inference", **asdict(self)}

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        words = f"The guess is right for {self.train:.1%} of the training rows, {self.holdout:.1%} of others."
        return f"{'Rejected' if self.reject else 'Not rejected'}. {words}\n{_NOT_PRIVATE}"
