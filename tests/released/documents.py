"""Comparing what a release wrote with what is written now."""


def as_far_as(old, new):
    """`new` without the keys that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_far_as, old, new))
    return new


def in_format_2(check):
    """Format 1 had the sentence as its `finding`."""
    if check["format"] > 1:
        return check
    return check | {"format": 2, "summary": check["finding"], "finding": None}
