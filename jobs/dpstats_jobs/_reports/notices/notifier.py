"""Each notice goes to each target at least once, and its failure stops nothing."""

import hashlib
import json
import threading
import warnings
from contextlib import suppress
from datetime import date
from typing import Any

from dpstats_jobs._config.environment import expand
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import outbox
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.outbox import Notice
from dpstats_jobs._reports.notices.services import RESOLVED, Service
from dpstats_jobs._reports.notices.target import Target
from dpstats_jobs._reports.notices.webhook import Webhook, web_address
from dpstats_jobs._reports.wording import printable
from dpstats_jobs.errors import LedgerError

_PAUSE_SECONDS = 2  # Allowed before each retry.


class Notifier:
    """Making one checks the job's `[notify]` table, and sends nothing."""

    def __init__(self, job: Job) -> None:
        self._job, notify = job, job.notify
        _ = job.metrics
        link = web_address("report_url", notify.report_url)
        webhook = web_address("webhook", notify.webhook)
        self._targets: list[Target] = [Webhook(webhook, notify.timeout, link)] if webhook else []
        for number, written in enumerate(notify.urls, 1):
            if expand(written).strip():
                self._targets.append(Service(number, written, notify.timeout, link))
        self._down: set[Target] = set()

    @property
    def has_targets(self) -> bool:
        return bool(self._targets)

    def wants(self, event: str) -> bool:
        return self.has_targets and ("reject" if event == RESOLVED else event) in self._job.notify.on

    def send(
        self,
        ledger: Ledger | None,
        event: str,
        day: date,
        subject: Any,
        text: str,
        once_for: str = "",
        **details: Any,
    ) -> None:
        """Tell each target, unless the ledger knows that it has had this `event`, `day` and `subject`.

        `once_for` names a longer time than the day, within which it is not repeated.
        """
        if not self.wants(event):
            return
        name = self._job.name
        digest = self.identity(event, once_for or str(day), subject)
        line = printable(f"{name}, {day}: {text}")
        self._post(ledger, Notice(digest, event, name, day, line, details), self._targets)

    def identity(self, event: str, period: str, subject: Any) -> str:
        return hashlib.sha256(json.dumps([self._job.name, event, period, subject]).encode()).hexdigest()

    def resend(self, ledger: Ledger) -> None:
        """What earlier runs could not deliver. A target that has failed in this run is left alone."""
        for notice in outbox.waiting(ledger, self._job.name) if self._targets else ():
            if self.wants(notice.event):
                self._post(
                    ledger, notice, [one for one in self._targets if one not in self._down], queued=True
                )

    def _post(self, ledger: Ledger | None, notice: Notice, ready: list[Target], queued: bool = False) -> None:
        """Whatever fails in the ledger, at worst the notice goes out twice, with the same id."""
        owed = [one for one in self._targets if one.keeps_alerts or notice.event != RESOLVED]
        if ledger is not None:
            with suppress(LedgerError):
                owed = [one for one in owed if not outbox.is_delivered(ledger, one.receipt(notice))]
                if owed and not queued:
                    outbox.queue(ledger, notice)
        taken = [target for target in owed if target in ready and self._deliver(target, notice)]
        if ledger is not None:
            with suppress(LedgerError):
                for target in taken:
                    outbox.record_delivery(ledger, target.receipt(notice))
                if taken == owed and (taken or queued):
                    outbox.dequeue(ledger, notice)

    def _deliver(self, target: Target, notice: Notice) -> bool:
        # A backfill does not sit out the retries of a dead target for every night.
        notify, faults = self._job.notify, list[str | None]()
        retries = 0 if target in self._down else notify.retries
        # A socket's timeout starts again with each byte, so only another thread can keep a deadline.
        sender = threading.Thread(target=lambda: faults.append(target.deliver(notice, retries)), daemon=True)
        sender.start()
        sender.join(seconds := (retries + 1) * notify.timeout + retries * _PAUSE_SECONDS)
        if (fault := faults[0] if faults else f"it did not answer within {seconds:g} s") is None:
            self._down.discard(target)
            return True
        self._down.add(target)
        warnings.warn(
            f"{target.label} did not take the {notice.event!r} notice for {notice.date}: {fault}. The next "
            "run sends it again.",
            stacklevel=3,
        )
        return False
