"""Words that pages and notices share."""

import re
import shlex
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

from dpstats_jobs._ledger.incidents import Incident

STOP_REASONS = {
    "missing": "The data had not arrived. Nothing was charged.",
    "failed": "The run failed. Its log says why.",
    "exhausted": "The budget could not pay for the run. Nothing was charged.",
}


_CALLS_EVERYONE = re.compile(r"@(?=all|channel|everyone|here)", re.IGNORECASE)


def without_mentions(text: str) -> str:
    return _CALLS_EVERYONE.sub("@\N{WORD JOINER}", text)


def rounded_up(loss: float) -> str:
    """A privacy loss in six digits, never understated."""
    return f"{float(Context(6, ROUND_CEILING).create_decimal(repr(loss))):g}"


def printable(text: str) -> str:
    """With control characters and the like spelled out, since a column's name may hold any."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def percent(share: float) -> str:
    """In two digits, and never with an exponent."""
    return f"{share:,.0%}" if share >= 0.0995 else f"{100 * share:.2g}%" if share >= 1e-6 else "0%"


def what_is_muted(incident: Incident) -> str:
    return {
        "column": f"column {incident.column_name}",
        "volume": "the number of records",
        "check": "the whole check",
        "dataset": f"every watched check of {incident.dataset}",
    }[incident.mutes]


def muted_in_words(muting: Sequence[Incident], wholly: bool) -> str:
    sentences = ["Not tested."] if wholly else []
    for one in muting:
        until = (
            "until the baseline has caught up"
            if one.rebased
            else f"until `dpstats ack JOB {shlex.quote(one.check_name)}`"
        )
        sentences.append(f"The alarm of {one.first_date} mutes {what_is_muted(one)}, {until}.")
    return " ".join(sentences)
