"""The plain words for what a test asks, and for its two answers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wording:
    """The sentences from which a result's text is made."""

    kind: str  # A result's `kind`.
    subject: str  # What was asked, with a field for each of the test's inputs, such as {x}.
    findings: tuple[str, str]  # Without a rejection, and with one.
    caveat: str  # What the lack of a rejection does not show.
