"""What an acknowledgement can teach a check."""

from dpstats_jobs._checks.asking import has_own_baseline
from dpstats_jobs._checks.rules import RulesCheck
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.incidents import Incident


def is_fixed_rule(job: Job, incident: Incident) -> bool:
    checks = (one for one in job.checks if isinstance(one, RulesCheck) and one.name == incident.check_name)
    rules = (rule for check in checks for rule in check.procedure.options.rules)
    return any(rule.name == incident.column_name and rule.tolerance != "usual" for rule in rules)


def can_rebase(job: Job, incident: Incident) -> bool:
    checks = (one for one in job.checks if one.name == incident.check_name and incident.is_muting)
    return not is_fixed_rule(job, incident) and all(has_own_baseline(one.sides) for one in checks)
