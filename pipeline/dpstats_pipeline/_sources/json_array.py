"""A JSON array, item by item, so that a large one is never held whole."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from dpstats_pipeline._sources.source import MAX_LINE

_SPACE = re.compile(r"[\s\ufeff]*")
# By where the reader is: the marks that may come next, and where each leads.
_MARKS = {"start": {"[": "first"}, "first": {"]": "end"}, "after": {",": "item", "]": "end"}}


class BrokenArrayError(Exception):
    """The text is not one whole JSON array."""


def array_items(chunks: Iterator[bytes]) -> Iterator[tuple[Any, int]]:
    """Each item with the length of its text."""
    texts = codecs.iterdecode(chunks, "utf-8", "dpstats.cp1252")
    decoder, text, at, state = json.JSONDecoder(), "", 0, "start"
    while True:
        at = _SPACE.match(text, at).end()  # type: ignore[union-attr]
        if at == len(text):
            text, at = next(texts, ""), 0
            if not text:
                break
        elif text[at] in _MARKS.get(state, ()):
            state, at = _MARKS[state][text[at]], at + 1
        elif state not in ("first", "item"):
            raise BrokenArrayError
        else:
            try:
                item, end = decoder.raw_decode(text, at)
            except ValueError:  # It may go on in the next chunks. Doubling keeps the retries few.
                text, at, had = text[at:], 0, len(text) - at
                while len(text) <= 2 * had and (more := next(texts, "")):
                    text += more
                if len(text) == had or had > MAX_LINE:
                    raise BrokenArrayError from None
            else:
                yield item, end - at
                state, at = "after", end
    if state != "end":
        raise BrokenArrayError
