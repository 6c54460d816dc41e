"""The kinds of check. A new one is a `Check` in a file of its own, and an entry here."""

from dpstats_jobs._checks.anomaly.check import AnomalyCheck
from dpstats_jobs._checks.audits.mechanism import MechanismCheck
from dpstats_jobs._checks.audits.membership import MembershipCheck
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._checks.rules import RulesCheck

KINDS: list[type[Check]] = [HypothesisCheck, AnomalyCheck, RulesCheck, MechanismCheck, MembershipCheck]


def kinds_by_test() -> dict[str, type[Check]]:
    """Made on each call, since tests and kinds can be registered at any time. A later kind wins."""
    return {test: kind for kind in KINDS for test in kind.tests()}
