"""Each notice goes to each target at least once, and its failure stops nothing."""

import hashlib
import json
import warnings
from contextlib import suppress
from datetime import date
from typing import Any

from dpstats_jobs._config.environment import expand
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.notices.services import Service
from dpstats_jobs._reports.notices.target import Notice, Target
from dpstats_jobs._reports.notices.webhook import Webhook, web_address
from dpstats_jobs._reports.wording import printable
from dpstats_jobs.errors import LedgerError


class Notifier:
    """Making one checks the job's `[notify]` table, and sends nothing."""

    def __init__(self, job: Job) -> None:
        self._job, notify = job, job.notify
        _ = job.metrics
        self._report_url = web_address("report_url", notify.report_url)
        webhook = web_address("webhook", notify.webhook)
        self._targets: list[Target] = [Webhook(webhook, notify.timeout)] if webhook else []
        for number, written in enumerate(notify.urls, 1):
            if expand(written).strip():
                self._targets.append(Service(number, written, notify.timeout))
        self._down: set[Target] = set()

    def wants(self, event: str) -> bool:
        return bool(self._targets) and event in self._job.notify.on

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
        digest = hashlib.sha256(json.dumps([name, event, once_for or str(day), subject]).encode()).hexdigest()
        line = printable(f"{name}, {day}: {text}")
        notice = Notice(digest, event, name, day, line, self._report_url, details)
        for target in self._targets:
            try:
                if ledger and history.is_delivered(ledger, target.receipt(notice)):
                    continue
            except LedgerError:
                ledger = None
            if self._deliver(target, notice) and ledger:
                with suppress(LedgerError):  # At worst the notice goes out twice, with the same id.
                    history.record_delivery(ledger, target.receipt(notice))

    def _deliver(self, target: Target, notice: Notice) -> bool:
        # A backfill does not sit out the retries of a dead target for every night.
        fault = target.deliver(notice, 0 if target in self._down else self._job.notify.retries)
        if fault is None:
            self._down.discard(target)
            return True
        self._down.add(target)
        warnings.warn(
            f"{target.label} did not take the {notice.event!r} notice for {notice.date}: {fault}. Running "
            "that date again resends it, and stored decisions are not charged again.",
            stacklevel=3,
        )
        return False
