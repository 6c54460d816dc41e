"""What the audits of a claim share: they read nothing private, spend nothing, and publish their bound."""

import math
import textwrap
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dpstats_jobs._checks.check import Check
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.messages import in_check
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._ledger.decision import AuditBound, Decision
from dpstats_jobs._ledger.ledger import Entry

if TYPE_CHECKING:
    from dpstats.extension import Engine, Question

_LONGEST_PAIR = 300  # Letters.
_VERDICTS = {
    "violated": "The claim of {claim} is violated: the lower bound is {bound:g}. Event: {event}.",
    "consistent": "No violation of {claim} was found: the lower bound is {bound:g}. That does not prove the "
    "claim.",
    "inconclusive": "This audit could not have refuted the claim of {claim}.",
}


def written_options(section: Section, names: Sequence[str]) -> dict[str, Any]:
    """Those of `names` that a check gives. One of them must be a claim."""
    claims = [name for name in names if name.startswith("claimed_")]
    if section.values.keys().isdisjoint(claims):
        raise section.error(f"there is no claim to check. Add one of {', '.join(claims)}.")
    return {name: section.values[name] for name in names if name in section.values}


@dataclass(frozen=True, eq=False)
class AuditCheck(Check):
    """Its `alpha` is the chance of accusing a correct mechanism in one run."""

    options: dict[str, Any]  # As written. α is not among them, so old dates replay whatever [audits] says.

    @abstractmethod
    def audit(self, inputs: CheckInputs, engine: "Engine", confidence: float) -> Any:
        """The result of one of dpstats' audits."""

    @abstractmethod
    def subject(self) -> str: ...

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: "Question") -> Decision:
        with in_check(self.name):
            result = self.audit(inputs, engine, float(1 - self.alpha))
        reject = result.verdict == "violated"
        claim, bound = f"{result.scale} = {result.claim:g}", math.floor(1e4 * result.bound) / 1e4
        words = [_VERDICTS[result.verdict].format(claim=claim, bound=bound, event=result.event)]
        if reject and (neighbour := result.to_dict().get("neighbour")):
            words.append(f"{neighbour}.")
        elif reject and (pair := result.to_dict().get("pair")):
            words.append(textwrap.shorten("The inputs were {} and {}.".format(*pair), _LONGEST_PAIR))
        return entry.decided(
            self.test,
            reject,
            " ".join([*words, *result.notes]),
            alpha=float(self.alpha),
            subject=self.subject(),
            guarantee="This result is not private. No private dataset was read, so nothing was charged.",
            result=result.to_dict(),
            audit=AuditBound(result.verdict, result.scale, result.claim, result.bound),
        )
