"""Tell a webhook what happened. A notice goes out at least once, and its failure stops nothing."""

import hashlib
import html
import json
import warnings
from contextlib import suppress
from datetime import date
from typing import Any
from urllib.parse import urlsplit

from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.posting import post_json
from dpstats_jobs._settings.environment import expand
from dpstats_jobs.errors import JobFileError, LedgerError

NOTICE_FORMAT = 1


class Webhook:
    """The URL is a secret, and appears in no message."""

    def __init__(self, job: Job) -> None:
        self._job, self._url = job, expand(job.notify.webhook).strip()
        self._down = False
        try:
            parts = urlsplit(self._url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if self._url and (not valid or parts.username):
            raise JobFileError("In [notify]: webhook must be an http:// or https:// URL without a user name.")

    def wants(self, event: str) -> bool:
        return bool(self._url) and event in self._job.notify.on

    def send(
        self,
        ledger: Ledger | None,
        event: str,
        day: date,
        subject: Any,
        text: str,
        once_for: str = "",
        **more: Any,
    ) -> None:
        """Post a notice, unless the ledger knows that this `event`, `day` and `subject` were delivered.

        `once_for` names a longer time than the day, within which it is not repeated.
        """
        if not self.wants(event):
            return
        notice = hashlib.sha256(
            json.dumps([self._job.name, event, once_for or str(day), subject]).encode()
        ).hexdigest()
        try:
            if ledger and history.is_delivered(ledger, notice):
                return
        except LedgerError:
            ledger = None
        body = {
            "format": NOTICE_FORMAT,
            "id": notice,
            "event": event,
            "job": self._job.name,
            "date": str(day),
        }
        # Chat services read <…> in `text` as links and mentions.
        body["text"] = html.escape(f"{self._job.name}, {day}: {text}", quote=False)
        # A backfill does not sit out the retries of a dead webhook for every night.
        retries = 0 if self._down else self._job.notify.retries
        fault = post_json(self._url, json.dumps(body | more).encode(), self._job.notify.timeout, retries)
        self._down = fault is not None
        if fault:
            warnings.warn(
                f"The webhook did not take the {event!r} notice for {day}: {fault}. Running that date again "
                "resends it, and stored decisions are not charged again.",
                stacklevel=2,
            )
        elif ledger:
            with suppress(LedgerError):  # At worst the notice goes out twice, with the same id.
                history.record_delivery(ledger, notice)
