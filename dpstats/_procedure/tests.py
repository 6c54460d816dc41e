"""The tests that a function, a command or a job can name, and the options that each takes."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dpstats._designs import DESIGNS
from dpstats._designs.design import Design
from dpstats._options import OPTIONS, Option, parse_option
from dpstats._suggestions import suggest
from dpstats.errors import OptionError

_OF_DRIFT = (
    "epsilon",
    "delta",
    "renyi_order",
    "alpha",
    "tolerance",
    "by",
    "volume",
    "unit",
    "allow_missing_chunks",
)
_OF_PERMUTATIONS = tuple(name for name in OPTIONS if name not in ("tolerance", "by", "volume", "groups"))
_NOT_OF_GROUPS = "paired", "given", "size", "rows_per_unit", "effect_epsilon", "min_effect"
_OF_GROUPS = (*(name for name in _OF_PERMUTATIONS if name not in _NOT_OF_GROUPS), "groups")
# A round has one price, which covers what follows its alarm.
_NOT_IN_A_WATCH = (
    *("epsilon", "delta", "renyi_order", "randomized", "scale_share"),
    *("explain_epsilon", "effect_epsilon", "min_effect"),
)


@dataclass(frozen=True)
class Test:
    """Its statistic is the entry of `STATISTICS` under the same name, unless `metric` names another."""

    design: Design
    summary: str
    options: Collection[str] = _OF_PERMUTATIONS
    release: str = "dpstats._procedure.release:release"  # From a measurement to a result.
    permutes: bool = True  # If not, it gives a finding, protects presence, and is always private.
    variants: Mapping[str, tuple[str, Design]] = field(
        default_factory=dict
    )  # By the option that selects one.
    has_reference: bool = False  # Its x comes with a public table, as `Sample.reference`.


TESTS = {
    "drift": Test(
        DESIGNS["two_sample"],
        "which column moved, which way, where, and in what share of records?",
        _OF_DRIFT,
        "dpstats._procedure.drift:release",
        permutes=False,
    ),
    "mmd": Test(
        DESIGNS["two_sample"],
        "do two samples differ?",
        variants={
            "paired": ("paired_mmd", DESIGNS["paired"]),
            "given": ("mmd_given", DESIGNS["two_sample_given"]),
        },
    ),
    "hsic": Test(
        DESIGNS["independence"],
        "are two sets of variables dependent?",
        variants={"given": ("hsic_given", DESIGNS["independence_given"])},
    ),
    "groups": Test(DESIGNS["groups"], "do several groups differ?", _OF_GROUPS),
    "memorization": Test(
        DESIGNS["memorization"],
        "is a synthetic table closer to its training records than to others?",
        tuple(name for name in _OF_DRIFT if name not in ("by", "volume")),
        "dpstats._procedure.memorization:release",
        permutes=False,
        has_reference=True,
    ),
}


def variant_of(test: str, given: Mapping[str, Any]) -> tuple[str, Design]:
    """The statistic and the design that these options select."""
    entry = TESTS[test]
    chosen = [name for name in entry.variants if parse_option(name, given.get(name))]
    if len(chosen) > 1:
        raise OptionError(f"{chosen[0]} cannot be combined with {chosen[1]}. Drop one of them.")
    return entry.variants[chosen[0]] if chosen else (test, entry.design)


def options_of(test: str, private: bool, watched: bool = False) -> dict[str, Option]:
    """A test's options, by every name that they go by."""
    design, names = TESTS[test].design, set(TESTS[test].options)
    if watched:
        names = (names | {"tolerance"}) - set(_NOT_IN_A_WATCH)
    found = {
        name: option
        for name, option in OPTIONS.items()
        if name in names and option.private in (None, private) and not (option.two_sample and design.paired)
    }
    return found | {
        name + end: option for name, option in found.items() if option.sided for end in design.suffixes
    }


def require_known(test: str, names: Iterable[str], private: bool, watched: bool) -> None:
    if watched and TESTS[test].has_reference:
        raise OptionError(f"The {test} test cannot be watched. Give it an epsilon in place of watch.")
    known = options_of(test, private, watched)
    for name in (name for name in names if name not in known):
        if name not in OPTIONS:
            raise OptionError(f"There is no option {name!r}. {suggest(name, known)}")
        if OPTIONS[name].two_sample and TESTS[test].design.paired:
            raise OptionError(f"{name} does not apply: it compares two samples. Use the MMD test.")
        if watched and name in _NOT_IN_A_WATCH:
            raise OptionError(
                f"{name} does not apply in a watch, whose own epsilon pays for an alarm. Drop it."
            )
        if name not in TESTS[test].options:
            raise OptionError(f"{name} does not apply to the {test} test. Drop it.")
        if private:
            raise OptionError(f"{name} does not apply: a private test cannot be seeded. Drop it.")
        raise OptionError(
            f"{name} does not apply: this test is not private. Drop it, or run the private test with "
            "an epsilon."
        )
