"""A notice as one JSON object, posted to a URL."""

import html
import json
import re
from typing import Any
from urllib.parse import urlsplit

from dpstats_jobs._config.environment import expand
from dpstats_jobs._ledger.outbox import Notice
from dpstats_jobs._reports.notices.posting import post_json
from dpstats_jobs._reports.wording import without_mentions
from dpstats_jobs.errors import JobFileError

NOTICE_FORMAT = 1
_TEAMS = re.compile(r"/workflows/[^/]+/triggers/[^/]+/paths/invoke|\.webhook\.office\.com/", re.IGNORECASE)


def web_address(key: str, written: str) -> str:
    """The URL under a key of `[notify]`, which may be empty. An error never quotes it."""
    url = expand(written).strip()
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if url and (not valid or parts.username):
        raise JobFileError(f"In [notify]: {key} must be an http:// or https:// URL without a user name.")
    return url


class Webhook:
    """The URL is a secret, and appears in no message."""

    keeps_alerts = False
    label = "The webhook"

    def __init__(self, url: str, timeout: float, report_url: str) -> None:
        self._report_url = report_url
        self._url, self._timeout = url, timeout

    def receipt(self, notice: Notice) -> str:
        return notice.id

    def deliver(self, notice: Notice, retries: int) -> str | None:
        link = f" Report: {self._report_url}" if self._report_url else ""
        body = {
            "format": NOTICE_FORMAT,
            "id": notice.id,
            "event": notice.event,
            "job": notice.job,
            "date": str(notice.date),
            # Chat reads <…> as links and mentions.
            "text": html.escape(without_mentions(notice.text) + link, quote=False),
            "report_url": self._report_url or None,
            **notice.details,
        }
        if _TEAMS.search(self._url):
            body |= _teams_message(notice, self._report_url)
        return post_json(self._url, json.dumps(body).encode(), self._timeout, retries)


def _teams_message(notice: Notice, report_url: str) -> dict[str, Any]:
    """Teams accepts any JSON, and drops what has no card. A TextRun, unlike a TextBlock, is not Markdown."""
    link = {"type": "Action.OpenUrl", "title": "Open the report", "url": report_url}
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": notice.text}]}],
        "actions": [link] if report_url else [],
    }
    attachment = {
        "contentType": "application/vnd.microsoft.card.adaptive",
        "contentUrl": None,
        "content": card,
    }
    return {"type": "message", "attachments": [attachment]}
