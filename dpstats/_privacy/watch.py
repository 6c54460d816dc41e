"""A round of a watch: the sparse vector technique. docs/proofs/privacy.md has the proof."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

from dpstats._privacy.split import RoundSplit


@dataclass(frozen=True, repr=False)
class Round:
    """It answers questions, one at a time, until one raises an alarm. Whoever holds it must then drop it."""

    epsilon: Fraction
    handicap: int  # In the privatizer's units. It is secret: with it, quiet answers would not be free.

    @classmethod
    def open(cls, epsilon: Fraction) -> "Round":
        from dpstats._privacy import privatizer  # A job that only replays needs no OpenDP.

        return cls(epsilon, privatizer.draw_handicap(RoundSplit(epsilon).handicap))

    def __repr__(self) -> str:
        return f"<round of ε = {float(self.epsilon):g}>"


@dataclass(frozen=True)
class Question:
    """How a test is asked: on its own, or of a round. The round and the records are secret."""

    round: Round | None = None
    doubled: bool = False  # A record may be in both samples, and so moves a statistic twice as far.
    muted: frozenset[str | None] = frozenset()  # Columns that may raise no alarm; None is the volume.
    # What the test kept of its alarms whose faults go on, and where it may keep that of a new one.
    records: tuple[bytes, ...] = field(default=(), repr=False)
    keep: Callable[[bytes], None] = lambda record: None

    @property
    def multiplier(self) -> int:
        """Of every sensitivity."""
        return 2 if self.doubled else 1

    @property
    def handicap(self) -> int:
        return 0 if self.round is None else self.round.handicap
