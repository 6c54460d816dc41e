from . import baselines, nonprivate, theory
from ._audit.function import audit_function
from ._audit.mechanism import audit_mechanism
from ._audit.membership import MembershipResult, audit_membership, canary_coins
from ._audit.result import AuditResult
from ._custom import permutation_test, privatize
from ._execution.threads import ThreadEngine
from ._explanation import Explanation
from ._hypotheses.compare.function import compare
from ._hypotheses.compare.result import Comparison
from ._hypotheses.drift.function import drift_test
from ._hypotheses.explain.function import explain
from ._hypotheses.kernel.functions import groups_test, hsic_test, mmd_test
from ._hypotheses.metrics.function import ipm_test
from ._hypotheses.rules.function import rules_test
from ._hypotheses.synthetic.function import inference_test, memorization_test
from ._planning import power, required_epsilon, required_rows
from ._privacy.finding import Finding
from ._privacy.guarantee import Charge
from ._result import Effect, Result
from ._watch import Watch
from .errors import AssumptionWarning, DataError, DPStatsError, InputError, OptionError, RunError

__version__: str

__all__ = [
    "AssumptionWarning",
    "AuditResult",
    "Charge",
    "Comparison",
    "DPStatsError",
    "DataError",
    "Effect",
    "Explanation",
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
    "compare",
    "drift_test",
    "explain",
    "groups_test",
    "hsic_test",
    "inference_test",
    "ipm_test",
    "memorization_test",
    "mmd_test",
    "nonprivate",
    "permutation_test",
    "power",
    "privatize",
    "required_epsilon",
    "required_rows",
    "rules_test",
    "theory",
]
