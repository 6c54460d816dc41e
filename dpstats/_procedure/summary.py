"""What a test measures, and the two ways from that to an answer. All noise is the privatizer's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

from dpstats._designs.wording import Wording
from dpstats._options import Options
from dpstats._privacy import privatizer
from dpstats._privacy.finding import Finding
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats._privacy.watch import Question
from dpstats._result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Summary(ABC):
    """As sensitive as the data, and never published."""

    options: Options

    @abstractmethod
    def answer(self, question: Question) -> Result:
        """Each call draws fresh noise, and so spends again."""

    def shown(self) -> Any:
        """The answer for data that needs no protection, if the test takes that policy."""
        raise NotImplementedError

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the level or the guarantee rests on. Like all of `facts`, they are published."""
        return ()

    @property
    def may_change_sides(self) -> bool:
        """Whether one changed cell can be a removal from one sample and an addition to the other."""
        return False

    def admitted(self, question: Question) -> Question:
        """Such a record moves a statistic as far as one that is in both samples does, and no further."""
        self.options.policy.admit(question)
        return replace(question, doubled=question.doubled or self.may_change_sides)

    def facts(self) -> dict[str, Any]:
        """What a result says of its test and its price."""
        options = self.options
        assert options.guarantee is not None
        return {
            "test": options.test,
            "wording": options.wording,
            "epsilon": float(options.guarantee.epsilon),
            "charges": options.split().charges(),
            "tolerance": float(options.tolerance) or None,
            "watched": options.policy.repeats,
            "protects_presence": options.protects_presence,
            "assumptions": self.assumptions,
        }


class ScoreSummary(Summary):
    """Scores that one record, added, removed or changed, moves by at most 1 each.

    The test rejects if the largest is above 0 by more than noise explains. The noise takes half of α, so
    under the null hypothesis some score may be positive with a chance of α/2 at most.
    """

    @property
    def sensitivity(self) -> float:
        """What the scores were divided by. It is only shown."""
        return 1.0

    @property
    def count(self) -> int:
        """The number of scores."""
        return 1

    @abstractmethod
    def score(self, guarantee: Guarantee, question: Question) -> float:
        """The largest. It will be decided under `guarantee`."""

    def find(self, budget: Guarantee, question: Question) -> Finding | None:
        """What an alarm was about, for no more than `budget`."""
        return None

    def answer(self, question: Question) -> Result:
        question = self.admitted(question)
        split, chance = self.options.split(), float(self.options.alpha) / 2
        assert split.finding is not None
        score, sensitivity = self.score(split.decision, question), question.multiplier * self.sensitivity
        reject = privatizer.exceeds(score, question.multiplier, split.decision, chance, question.handicap)
        return result_of(
            reject,
            sensitivity,
            split.decision,
            self.options.level,
            finding=self.find(split.finding, question) if reject else None,
            n_permutations=0,
            n_statistics=self.count,
            noise_scale=privatizer.score_noise(sensitivity, split.decision, chance)[0],
            **self.facts(),
        )


def result_of(
    reject: bool, sensitivity: float, guarantee: Guarantee, level: Level, wording: Wording, **facts: Any
) -> Result:
    """`facts` are further, public, fields of the result."""
    of_a_decision: dict[str, Any] = {
        "kind": wording.kind,
        "alpha": float(level.alpha),
        "randomized": level.randomized,
        "epsilon": float(guarantee.epsilon),
        "delta": float(guarantee.delta),
        "renyi_order": None if guarantee.renyi_order is None else float(guarantee.renyi_order),
        "charges": (guarantee.charge("decision"),),
        "noise_scale": privatizer.decision_noise_scale(sensitivity, guarantee),
    }
    return Result(reject=reject, sensitivity=sensitivity, wording=wording, **of_a_decision | facts)
