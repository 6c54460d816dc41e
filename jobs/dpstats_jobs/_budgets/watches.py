"""Which watched checks share a round."""

from dpstats._data.names import fold
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.rounds import RoundTerms
from dpstats_jobs.errors import JobFileError


def round_terms(job: Job, payers: Payers) -> dict[str, RoundTerms]:
    """By the name of each watched check. Budgets that one check reads together pay for one round together."""
    watched = {
        check: check.asking.round_payers(check.sides, payers) for check in job.checks if check.asking.price
    }
    groups: list[set[Payer]] = []
    for own in watched.values():
        meeting = [group for group in groups if group & own]
        groups = [*(group for group in groups if group not in meeting), own.union(*meeting)]
    for group in groups:
        units = {check.name: check.unit and fold(check.unit) for check in watched if group & watched[check]}
        if None in units.values() and any(units.values()):
            raise JobFileError(
                f"The watched checks {', '.join(map(repr, units))} are paid for together, but only some "
                "have a unit, so people would not be protected. Move unit from the checks to their dataset."
            )
    terms = {}
    for check in watched:
        group = next((group for group in groups if group & watched[check]), set())
        terms[check.name] = RoundTerms(
            job.name, tuple(sorted(group, key=lambda one: one.dataset)), check.loss.epsilon
        )
    return terms
