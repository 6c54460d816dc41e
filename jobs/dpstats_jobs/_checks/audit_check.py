"""What the audits of a claim share: they read nothing private, spend nothing, and publish their bound."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dpstats_jobs._checks.check import Check, CheckInputs, Outcome
from dpstats_jobs._checks.document import unasked_document
from dpstats_jobs._checks.messages import in_check
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.ledger import Entry

if TYPE_CHECKING:
    from dpstats.extension import Engine

_VERDICTS = {
    "violated": "The claim of {claim} is violated: {bound}. Event: {event}.",
    "consistent": "No violation of {claim} was found: {bound}. That does not prove the claim.",
    "inconclusive": "Inconclusive: this audit is too small to refute the claim of {claim}.",
}


@dataclass(frozen=True, eq=False)
class AuditCheck(Check):
    """Its `alpha` is the chance of accusing a correct mechanism in one run."""

    options: dict[str, Any]  # As written. α is not among them, so old dates replay whatever [audits] says.

    @abstractmethod
    def audit(self, inputs: CheckInputs, engine: "Engine", confidence: float) -> Any:
        """The result of one of dpstats' audits."""

    @abstractmethod
    def subject(self) -> str: ...

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine") -> Outcome:
        with in_check(self.name):
            result = self.audit(inputs, engine, float(1 - self.alpha))
        reject = result.verdict == "violated"
        summary = _VERDICTS[result.verdict].format(
            claim=f"{result.scale} = {result.claim:g}",
            bound=f"it is at least {math.floor(1e4 * result.bound) / 1e4:g}",
            event=result.event,
        )
        state = "alarm" if reject else "quiet"
        document = unasked_document(self.name, self.test, entry.date, entry.revision, state, summary) | {
            "reject": reject,
            "alpha": float(self.alpha),
            "subject": self.subject(),
            "guarantee": "This result is not private. No private dataset was read, so nothing was charged.",
            "audit": {key: getattr(result, key) for key in ("verdict", "scale", "claim", "bound")},
            "result": result.to_dict(),
        }
        return Outcome(reject, PrivacyLoss(), document)
