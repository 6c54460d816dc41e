"""The text of a filter, parsed by recursive descent. None of it is ever run.

either    = both {"or" both}
both      = single {"and" single}
single    = "not" single | "(" either ")" | NAME condition
condition = RELATION (VALUE | "col(" NAME ")") | ["not"] "in" "(" VALUE {"," VALUE} ")"
          | "is" ["not"] "missing" | ["not"] "matches" QUOTED
"""

import re
from dataclasses import dataclass

from dpstats._data.cells.patterns import fault_in
from dpstats._data.filters.conditions import (
    ORDERINGS,
    BetweenColumns,
    Comparison,
    Filter,
    IsMissing,
    Matches,
    Not,
    joined,
)
from dpstats.errors import OptionError

_MAX_DEPTH = 50
_PLAIN = r"""[^\s()\[\]<>=!,'"`&|]"""
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<quoted>'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`)
      | (?P<mark>(?:and|or|not|in|is)(?!{_PLAIN})|[<>=!]=|<>|&&|\|\||[<>=()\[\],&|])
      | (?P<word>{_PLAIN}(?:{_PLAIN}|\({_PLAIN}*\))*)
    )""",
    re.VERBOSE | re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+.]*\d")
_SYNONYMS = {"=": "==", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or", "[": "(", "]": ")"}


@dataclass(frozen=True)
class _Token:
    sort: str  # "quoted", "mark", "word" or "end".
    text: str
    position: int


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens, self._next, position = text, [], 0, 0
        while found := _TOKEN.match(text, position):
            sort = str(found.lastgroup)
            word = found[sort]
            if sort == "quoted":
                word = word[1:-1].replace(2 * word[0], word[0])
            elif sort == "mark":
                word = _SYNONYMS.get(word, word.lower())
            self._tokens.append(_Token(sort, word, found.start(sort)))
            position = found.end()
        if text[position:].strip():
            raise self._error("a closing quote, or a comparison", len(text) - len(text[position:].lstrip()))
        self._tokens.append(_Token("end", "", len(text)))

    def parse(self) -> Filter:
        found = self._either(0)
        if self._tokens[self._next].sort != "end":
            raise self._error("`and`, `or` or the end")
        return found

    def _error(self, expected: str, position: int | None = None) -> OptionError:
        position = self._tokens[self._next].position if position is None else position
        return OptionError(
            f"Cannot read the filter {self._text[:200]!r}: expected {expected} at character {position + 1}. "
            "A filter looks like: age >= 65 and ward in ('ICU', 'A&E'). Put quotes around a name or a value "
            "that has punctuation."
        )

    def _take(self, *marks: str) -> str | None:
        token = self._tokens[self._next]
        if token.sort != "mark" or token.text not in marks:
            return None
        self._next += 1
        return token.text

    def _expect(self, mark: str) -> None:
        if not self._take(mark):
            raise self._error(f"`{mark}`")

    def _phrase(self, what: str) -> str:
        """A quoted name or value, or a run of bare words."""
        first = self._tokens[self._next]
        if first.sort not in ("quoted", "word"):
            raise self._error(what)
        self._next += 1
        words = [first.text]
        while first.sort == self._tokens[self._next].sort == "word" and not self._is_at_pattern():
            words.append(self._tokens[self._next].text)
            self._next += 1
        return " ".join(words)

    def _is_at_pattern(self) -> bool:
        """The word alone may be a name, or a part of one."""
        word, *after = self._tokens[self._next : self._next + 2]
        return word.sort == "word" and word.text.lower() == "matches" and after[0].sort == "quoted"

    def _other_column(self) -> str | None:
        token = self._tokens[self._next]
        if token.sort == "word" and (whole := re.fullmatch(r"(?i)col\((.+)\)", token.text)):
            self._next += 1
            return whole[1]
        if (token.sort, token.text.lower()) != ("word", "col") or self._tokens[self._next + 1].text != "(":
            return None
        self._next += 2
        name = self._phrase("a column name")
        self._expect(")")
        return name

    def _either(self, depth: int) -> Filter:
        parts = [self._both(depth)]
        while self._take("or"):
            parts.append(self._both(depth))
        return joined("or", parts)

    def _both(self, depth: int) -> Filter:
        parts = [self._single(depth)]
        while self._take("and"):
            parts.append(self._single(depth))
        return joined("and", parts)

    def _single(self, depth: int) -> Filter:
        if depth > _MAX_DEPTH:
            raise self._error(f"at most {_MAX_DEPTH} levels of nesting")
        if self._take("not"):
            return Not(self._single(depth + 1))
        if self._take("("):
            inner = self._either(depth + 1)
            self._expect(")")
            return inner
        return self._condition(self._phrase("a column name"))

    def _condition(self, name: str) -> Filter:
        found: Filter
        if relation := self._take("==", "!=", *ORDERINGS):
            if (other := self._other_column()) is not None:
                found = BetweenColumns(name, relation if relation in ORDERINGS else "==", other)
            else:
                sort, value = self._tokens[self._next].sort, self._phrase("a value")
                is_word = sort == "word" and not _NUMBER.match(value)  # An array's columns are named 0, 1, …
                found = Comparison(name, relation if relation in ORDERINGS else "in", (value,), is_word)
            return Not(found) if relation == "!=" else found
        if self._take("is"):
            negated, token = self._take("not"), self._tokens[self._next]
            if token.sort != "word" or token.text.lower() not in ("missing", "null"):
                raise self._error("`missing`")
            self._next += 1
            found = IsMissing(name)
        else:
            negated = self._take("not")
            found = self._pattern(name) if self._is_at_pattern() else self._list(name)
        return Not(found) if negated else found

    def _pattern(self, name: str) -> Filter:
        self._next += 1
        if fault := fault_in(self._tokens[self._next].text):
            raise self._error(f"a valid pattern ({fault})")
        return Matches(name, self._phrase("a pattern"))

    def _list(self, name: str) -> Filter:
        if not self._take("in"):
            raise self._error("a comparison, `in`, `is missing`, or `matches` with a pattern in quotes")
        self._expect("(")
        values = [self._phrase("a value")]
        while self._take(","):
            values.append(self._phrase("a value"))
        self._expect(")")
        return Comparison(name, "in", tuple(values))


def parse_filter(text: str) -> Filter:
    """A filter such as `age >= 65 and ward in ('ICU', 'A&E')`."""
    return _Parser(text).parse()
