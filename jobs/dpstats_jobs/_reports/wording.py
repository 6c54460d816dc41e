"""Words that pages and notices share."""

from decimal import ROUND_CEILING, Context

STOP_REASONS = {
    "missing": "The data had not arrived. Nothing was charged.",
    "failed": "The run failed. Its log says why.",
    "exhausted": "The budget could not pay for the run. Nothing was charged.",
}


def rounded_up(loss: float) -> str:
    """A privacy loss in six digits, never understated."""
    return f"{float(Context(6, ROUND_CEILING).create_decimal(repr(loss))):g}"
