"""The tests that a function, a command or a job can name, and the options that each takes."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from dpstats._designs import DESIGNS
from dpstats._designs.design import Design
from dpstats._options import OPTIONS, Option
from dpstats._suggestions import suggest
from dpstats.errors import OptionError


@dataclass(frozen=True)
class Test:
    """Its statistic is the entry of `STATISTICS` under the same name, unless `metric` names another."""

    design: Design
    summary: str
    options: Collection[str] = tuple(OPTIONS)


TESTS = {
    "mmd": Test(DESIGNS["two_sample"], "do two samples differ?"),
    "hsic": Test(DESIGNS["independence"], "are two sets of variables dependent?"),
}


def options_of(test: str, private: bool) -> dict[str, Option]:
    """A test's options, by every name that they go by."""
    design = TESTS[test].design
    found = {
        name: option
        for name, option in OPTIONS.items()
        if name in TESTS[test].options
        and option.private in (None, private)
        and not (option.two_sample and design.paired)
    }
    return found | {
        name + end: option for name, option in found.items() if option.sided for end in design.suffixes
    }


def require_known(test: str, names: Iterable[str], private: bool) -> None:
    known = options_of(test, private)
    for name in (name for name in names if name not in known):
        if name not in OPTIONS:
            raise OptionError(f"There is no option {name!r}. {suggest(name, known)}")
        if OPTIONS[name].two_sample and TESTS[test].design.paired:
            raise OptionError(f"{name} does not apply: it compares two samples. Use the MMD test.")
        if name not in TESTS[test].options:
            raise OptionError(f"{name} does not apply to the {test} test. Drop it.")
        if private:
            raise OptionError(f"{name} does not apply: a private test cannot be seeded. Drop it.")
        raise OptionError(
            f"{name} does not apply: this test is not private. Drop it, or run the private test with "
            "an epsilon."
        )
