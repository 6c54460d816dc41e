"""A notice as a message in Slack, Teams, PagerDuty, e-mail or any other service that Apprise knows."""

import hashlib
import re
from contextlib import AbstractContextManager
from typing import Any

from dpstats_jobs._config.environment import expand
from dpstats_jobs._ledger.outbox import Notice
from dpstats_jobs._reports.notices.posting import HTTP_LOGGERS, unlogged
from dpstats_jobs._reports.wording import without_mentions
from dpstats_jobs.errors import JobFileError
from dpstats_pipeline.extension import require

RESOLVED = "resolved"
# No user's text goes into a title, where Apprise does not escape it for every service.
_TITLES = {
    "reject": "dpstats: a check rejected",
    RESOLVED: "dpstats: an incident was closed",
    "explained": "dpstats: a column was explained",
    "failed": "dpstats: a run failed",
    "missing": "dpstats: data has not arrived",
    "untested": "dpstats: a check tested nothing",
    "schema": "dpstats: columns changed",
    "budget_low": "dpstats: a budget is low",
}
_URGENT = ("reject", "failed")
_RETRY_SECONDS = 1.0
_SHORTEST_TEXT = 80
_MARKDOWN = re.compile(r"[\\`*_{}\[\]<>#|~&]")


class Service:
    """One entry of `[notify] urls`. Filled in, it is a secret, and appears in no message or log."""

    def __init__(self, number: int, written: str, timeout: float, report_url: str) -> None:
        self._report_url = report_url
        require("notify", "[notify] urls", "apprise")
        import apprise

        # Without the masks, each message would have its reader fetch Apprise's icons.
        asset = apprise.AppriseAsset(
            app_id="dpstats", app_desc="dpstats", async_mode=False, image_url_mask="", image_url_logo=""
        )
        url = expand(written).strip()
        try:
            with _unlogged():
                self._plugin: Any = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:  # Its text may quote the URL.
            self._plugin = None
        if self._plugin is None:
            raise JobFileError(
                f"In [notify]: entry {number} of urls is not a URL that Apprise can use. Write it like "
                "slack://…, pagerduty://… or mailtos://…, or give a Teams workflow's own https:// URL."
            )
        self._plugin.socket_connect_timeout = self._plugin.socket_read_timeout = timeout
        self._sender = apprise.Apprise(self._plugin, asset=asset)
        self._lacks_dedup_key = not getattr(self._plugin, "dedup", True)
        self.keeps_alerts = self._lacks_dedup_key and getattr(self._plugin, "action", "") == "trigger"
        self._written = written
        self.label = f"Entry {number} of urls ({self._plugin.service_name})"

    def receipt(self, notice: Notice) -> str:
        """By the entry as it is written, so that the ledger holds no digest of a password."""
        return hashlib.sha256(f"{notice.id} {self._written}".encode()).hexdigest()

    def deliver(self, notice: Notice, retries: int) -> str | None:
        plugin = self._plugin
        plugin.retry, plugin.wait = retries, _RETRY_SECONDS
        if self._lacks_dedup_key:  # PagerDuty then makes one alert of a notice that comes twice.
            plugin.dedup = notice.details.get("resolves", notice.id)
        if self.keeps_alerts:
            plugin.action = "resolve" if notice.event == RESOLVED else "trigger"
        body, body_format = self._body(notice)
        urgency = "failure" if notice.event in _URGENT else "warning"
        try:
            with _unlogged():
                taken = self._sender.notify(body, _TITLES[notice.event], urgency, body_format=body_format)
        except Exception as error:  # Its text may quote the URL.
            return type(error).__name__
        return None if taken else "it refused, or could not be reached"

    def _body(self, notice: Notice) -> tuple[str, str]:
        """The text, cut so that the link fits too, and its format. Apprise escapes plain text itself."""
        link = f"\nReport: {self._report_url}" if self._report_url else ""
        text = without_mentions(notice.text)
        room = max(self._plugin.body_maxlen - len(f"{_TITLES[notice.event]}\r\n{link}"), _SHORTEST_TEXT)
        if len(text) > room:
            text = f"{text[: room - 1]}…"
        if self._plugin.notify_format != "markdown":
            return text + link, "text"
        # Where there is only Markdown, Apprise would escape the link as well.
        link = f"\n\n[Open the report]({self._report_url})" if self._report_url else ""
        return _MARKDOWN.sub(r"\\\g<0>", text) + link, "markdown"


def _unlogged() -> AbstractContextManager[None]:
    """Apprise logs URLs too, and may send from a thread of its own."""
    return unlogged(("apprise", *HTTP_LOGGERS), keep=lambda _: False)
