"""Kernel permutation tests with an exact false-alarm rate and a differentially private decision.

`mmd_test` asks whether two samples differ, and `hsic_test` whether two sets of variables are dependent.
`groups_test` compares several samples. `drift_test` says which column moved,
and a `Watch` asks any of them again and again for one ε.
"""

from typing import TYPE_CHECKING

from dpstats._lazy import lazy_exports
from dpstats.errors import AssumptionWarning, DataError, DPStatsError, InputError, OptionError, RunError

__version__ = "0.2.0"

__all__ = [
    "AssumptionWarning",
    "AuditResult",
    "Charge",
    "DPStatsError",
    "DataError",
    "Effect",
    "Finding",
    "InputError",
    "MembershipResult",
    "OptionError",
    "Result",
    "RunError",
    "ThreadEngine",
    "Watch",
    "audit_function",
    "audit_mechanism",
    "audit_membership",
    "baselines",
    "canary_coins",
    "drift_test",
    "groups_test",
    "hsic_test",
    "ipm_test",
    "memorization_test",
    "mmd_test",
    "nonprivate",
    "permutation_test",
    "power",
    "privatize",
    "required_epsilon",
    "required_rows",
    "theory",
]

if TYPE_CHECKING:
    from dpstats import baselines, nonprivate, theory
    from dpstats._audit.function import audit_function
    from dpstats._audit.mechanism import audit_mechanism
    from dpstats._audit.membership import MembershipResult, audit_membership, canary_coins
    from dpstats._audit.result import AuditResult
    from dpstats._custom import permutation_test, privatize
    from dpstats._drift_test import drift_test
    from dpstats._execution.threads import ThreadEngine
    from dpstats._kernel_tests import groups_test, hsic_test, mmd_test
    from dpstats._memorization_test import memorization_test
    from dpstats._metric_tests import ipm_test
    from dpstats._planning import power, required_epsilon, required_rows
    from dpstats._privacy.finding import Finding
    from dpstats._privacy.guarantee import Charge
    from dpstats._result import Effect, Result
    from dpstats._watch import Watch
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_audit.function": ["audit_function"],
            "_audit.mechanism": ["audit_mechanism"],
            "_audit.membership": ["MembershipResult", "audit_membership", "canary_coins"],
            "_audit.result": ["AuditResult"],
            "_custom": ["permutation_test", "privatize"],
            "_execution.threads": ["ThreadEngine"],
            "_memorization_test": ["memorization_test"],
            "_metric_tests": ["ipm_test"],
            "_kernel_tests": ["groups_test", "hsic_test", "mmd_test"],
            "_planning": ["power", "required_epsilon", "required_rows"],
            "_privacy.guarantee": ["Charge"],
            "_drift_test": ["drift_test"],
            "_privacy.finding": ["Finding"],
            "_watch": ["Watch"],
            "_result": ["Effect", "Result"],
            "baselines": ["baselines"],
            "nonprivate": ["nonprivate"],
            "theory": ["theory"],
        },
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
