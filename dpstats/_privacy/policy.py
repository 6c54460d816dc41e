"""How a summary becomes an answer, what that costs, and what is kept. Any test takes any policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import RoundSplit, Split
from dpstats._privacy.watch import Question
from dpstats.errors import OptionError


@dataclass(frozen=True)
class Policy(ABC):
    refusal: ClassVar[str]  # Why an option of another policy does not apply.
    repeats: ClassVar[bool] = False  # Its price covers many questions, each at a small level.
    guarantee: Guarantee | None

    @abstractmethod
    def split(self, own: Callable[[Guarantee], Split]) -> Split | RoundSplit:
        """What each mechanism may spend. `own` is how the test divides a guarantee that it has to itself."""

    def admit(self, question: Question) -> None:
        """Refuse a question that this policy has not paid for."""
        price = self.guarantee.epsilon if self.repeats and self.guarantee else None
        if price != (question.round and question.round.epsilon):
            raise OptionError(
                "The question's round does not suit this test. If it was parsed with watch=EPSILON, ask "
                "it in a round of that epsilon. Otherwise ask it without a round."
            )


@dataclass(frozen=True)
class Once(Policy):
    """Each answer spends the whole guarantee, and nothing is kept."""

    refusal = "does not apply to a private test that is asked once. Drop it."
    guarantee: Guarantee

    def split(self, own: Callable[[Guarantee], Split]) -> Split:
        return own(self.guarantee)


@dataclass(frozen=True)
class Watched(Policy):
    """Answers share a `Round`, which is paid for when it opens and is kept until the first alarm."""

    refusal = "does not apply in a watch, whose own epsilon pays for an alarm. Drop it."
    repeats = True
    guarantee: Guarantee

    def split(self, own: Callable[[Guarantee], Split]) -> RoundSplit:
        return RoundSplit(self.guarantee.epsilon)


@dataclass(frozen=True)
class Unprotected(Policy):
    """For data that needs no protection: the summary itself is shown."""

    refusal = "does not apply: this test is not private. Drop it, or run the private test with an epsilon."
    guarantee: None = None

    def split(self, own: Callable[[Guarantee], Split]) -> Split:
        raise OptionError("A test that is not private has no guarantee to divide.")
