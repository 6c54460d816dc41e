"""A filter as a report says it. Its own text is for parsing, and is part of the run key."""

from dpstats._data.filters.conditions import (
    BetweenColumns,
    Comparison,
    Filter,
    IsMissing,
    Joined,
    Matches,
    Not,
)

_ORDERINGS = {"<": "below", "<=": "at most", ">": "above", ">=": "at least", "==": "equal to"}


def filter_in_words(rule: Filter, negated: bool = False) -> str:
    verb = "is not" if negated else "is"
    match rule:
        case Not(inner):
            return filter_in_words(inner, not negated)
        case Joined(word, parts):
            texts = (
                f"({filter_in_words(one)})" if isinstance(one, Joined) else filter_in_words(one)
                for one in parts
            )
            text = f" {word} ".join(texts)
            return f"not ({text})" if negated else text
        case Comparison(column, "in", values):
            return f"{column} {verb} {'one of ' if values[1:] else ''}{', '.join(values)}"
        case Comparison(column, relation, (other,)) | BetweenColumns(column, relation, other):
            return f"{column} {verb} {_ORDERINGS[relation]} {other}"
        case Matches(column, pattern):
            return f"{column} {'does not match' if negated else 'matches'} {pattern}"
        case IsMissing(column):
            return f"{column} {verb} missing"
    raise TypeError(type(rule).__name__)
