"""Bringing a restored ledger up to date with what its job has published since."""

import json
import secrets
from collections.abc import Iterator, Mapping
from datetime import date
from fractions import Fraction
from pathlib import Path
from typing import Any

from dpstats_jobs._budgets.payers import payers_of, pooled
from dpstats_jobs._config.dates import today
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history, repairs
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry, Ledger
from dpstats_jobs._reports.files import ad_hoc_files, release_files
from dpstats_jobs.errors import JobFileError, LedgerError


def recover(job: Job, ledger: Ledger, reason: str) -> int:
    """Returns the number of decisions that the ledger lacked."""
    with ledger.database.lock(job.lock_name(today())):
        payers, stored = pooled(payers_of(job), ledger), history.release_times(ledger, job.name)
        checks, known, taken = {check.name: check for check in job.checks}, set(stored.values()), set(stored)
        lost = []
        for file in [*release_files(job), *ad_hoc_files(job)]:
            for one in _published(job, file, taken):
                if (one.name, one.released_at) not in known:
                    charges = tuple(_charge(paid, payers, file) for paid in one.charged)
                    entry = Entry(one.key, job.name, one.name, one.date, one.revision, charges)
                    is_incident = one.reject and one.name in checks and (one.result or {}).get("watched")
                    lost.append(
                        repairs.Lost(
                            entry, one, checks[one.name].incident(entry, one) if is_incident else None
                        )
                    )
        lost.sort(key=lambda one: one.decision.released_at or "")
        repairs.recover(ledger, payers.values(), lost, reason)
    return len(lost)


def _published(job: Job, file: Path, taken: set[str]) -> Iterator[Decision]:
    """A release has no run keys. A decision takes that of the job's check of its name, so that it replays."""
    try:
        document = json.loads(file.read_bytes())
        for one in [*document["checks"], *document.get("under_other_settings", ())]:
            day, revision = date.fromisoformat(one["date"]), one["revision"] or ""
            same = (check for check in job.checks if (check.name, check.test) == (one["name"], one["test"]))
            keys = (
                [file.stem] if one.get("ad_hoc") else [check.key(job.name, day, revision) for check in same]
            )
            key = next((key for key in keys if key not in taken), f"recovered-{secrets.token_hex(16)}")
            taken.add(key)
            yield Decision.from_document(one, key, day, revision, one["released_at"])
    except (ValueError, LookupError, TypeError, AttributeError):
        raise LedgerError(
            f"The release {file} is damaged, so its cost is unknown. Restore it from a backup."
        ) from None


def _charge(paid: Mapping[str, Any], payers: Payers, file: Path) -> BudgetCharge:
    named = (payer for payer in payers.values() if payer.budget.name == paid.get("budget", ""))
    if (payer := next(named, payers.get(paid["dataset"]))) is None:
        raise JobFileError(
            f"{file} charged the dataset {paid['dataset']!r}. Put it back in the job file first."
        )
    epsilon, delta, rho = (Fraction(str(paid.get(name, 0))) for name in ("epsilon", "delta", "rho"))
    return BudgetCharge(
        payer, paid.get("partition") or "", PrivacyLoss(epsilon, delta, rho or epsilon**2 / 2)
    )
