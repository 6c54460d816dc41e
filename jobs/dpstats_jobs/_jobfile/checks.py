"""The `[[checks]]` of a job file: their names, their shares of α, and the kind that parses each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from dpstats._statistics.options import parse_option
from dpstats_jobs._checks.asking import Watching
from dpstats_jobs._checks.audits.audit import AuditCheck
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._checks.kinds import kinds_by_test
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.schedule import RUNS_A_YEAR
from dpstats_jobs._config.section import Section

_MOST_CHECKS = 10_000
_ALPHA = parse_option("alpha", None)


def parse_checks(top: Section, datasets: dict[str, Dataset]) -> tuple[Check, ...]:
    if "checks" not in top.values and "watch" not in top.values:
        return ()  # Its datasets serve ad-hoc checks.
    if isinstance(top.values.get("checks"), dict) or not (tables := top.get("checks", list, [])):
        raise top.error("a job needs at least one check, each under a heading [[checks]].")
    if len(tables) > _MOST_CHECKS:
        raise top.error(f"a job takes at most {_MOST_CHECKS:,} checks, and has {len(tables):,}. Split it.")
    sections = [_section(number, table, top.folder) for number, table in enumerate(tables, 1)]
    name, uses = Counter(section.name() for section in sections).most_common(1)[0]
    if uses > 1:
        raise top.error(f"{uses} checks are named {name!r}. Give each its own name.")
    kinds = kinds_by_test()
    every = {section: section.choice("every", RUNS_A_YEAR, "day") for section in sections}
    watched = [section for section in sections if section.get("watch", bool, False)]
    kind = {section: kinds[section.choice("test", kinds)] for section in sections}
    audits = [section for section in sections if issubclass(kind[section], AuditCheck)]
    nightly = [section for section in sections if section not in watched and section not in audits]
    for section in nightly:
        if section.values["test"] == "compare" and "margin" in section.values:
            raise section.error(
                "with a margin, compare rejects when the samples are alike, which would raise an alarm on "
                "every good night. Drop margin."
            )
    checks = {
        section: kind[section].parse(section, datasets, share)
        for section, share in zip(nightly, _shares(top, nightly), strict=True)
    }
    if watched or "watch" in top.values:
        epsilon, false_alarms = _watch(top, watched)
        share = false_alarms / sum(RUNS_A_YEAR[every[section]] for section in watched)
        for one in watched:
            if not issubclass(watchable := kind[one], HypothesisCheck):
                raise one.error("this kind of check cannot be watched. Drop watch.")
            check = watchable.parse(one, datasets, share, epsilon)
            checks[one] = replace(check, asking=Watching.parse(one, check.sides, epsilon))
    if audits or "audits" in top.values:
        share = _false_accusations(top, audits) / sum(RUNS_A_YEAR[every[section]] for section in audits)
        checks |= {one: kind[one].parse(one, datasets, share) for one in audits}
    return tuple(replace(checks[section], every=every[section]) for section in sections)


def parse_ad_hoc(keys: Mapping[str, Any], datasets: dict[str, Dataset], folder: Path) -> Check:
    """A check that stands alone, and so has an α of its own."""
    section, kinds = _section(1, _as_in_toml(keys), folder), kinds_by_test()
    if section.get("watch", bool, False) or "every" in section.values:
        raise section.error(
            "watch and every are only for the checks of a job file. Remove them, and give an epsilon."
        )
    alpha = section.amount("alpha", _ALPHA, below=1)
    return replace(kinds[section.choice("test", kinds)].parse(section, datasets, alpha), ad_hoc=True)


def _as_in_toml(value: Any) -> Any:
    """Tuples and NumPy's values as lists and numbers, and without the keys that are None."""
    if isinstance(value, Mapping):
        return {key: _as_in_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_as_in_toml(item) for item in value]
    return _as_in_toml(value.tolist()) if hasattr(value, "tolist") else value


def _watch(top: Section, watched: list[Section]) -> tuple[Fraction, Fraction]:
    """The price of an alarm, and the false alarms that all the watched checks may expect in a year."""
    if not watched:
        raise top.error(
            "[watch] is set, but no check has watch = true. Put that in place of a check's epsilon, or "
            "remove [watch]."
        )
    if "watch" not in top.values:
        raise watched[0].error(
            "watch = true needs the price of an alarm. Add [watch], with epsilon = 0.5, say."
        )
    section = Section(top.values["watch"], "[watch]", ("epsilon", "false_alarms_per_year"))
    with section.blamed():
        epsilon = parse_option("epsilon", section.values.get("epsilon"))
    return epsilon, section.amount("false_alarms_per_year", 0.1, below=12)


def _false_accusations(top: Section, audits: list[Section]) -> Fraction:
    """How many all the audits of claims may expect in a year."""
    if not audits:
        raise top.error(
            '[audits] is set, but no check has test = "mechanism" or "membership". Remove [audits].'
        )
    for audit in (audit for audit in audits if "alpha" in audit.values):
        raise audit.error("an audit takes its α from false_alarms_per_year in [audits]. Drop alpha.")
    section = Section(top.get("audits", dict, {}), "[audits]", ["false_alarms_per_year"])
    return section.amount("false_alarms_per_year", 0.01, below=12)


def _section(number: int, table: Any, folder: Path) -> Section:
    given, kinds = table if isinstance(table, dict) else {}, kinds_by_test()
    # While the test is unknown, any test's key passes, so that the error is about the test.
    tests = [test for test in kinds if test == given.get("test")] or list(kinds)
    known = [
        "name",
        "test",
        *(key for test in tests for key in kinds[test].known_keys(test, given)),
        "alpha",
        "every",
    ]
    return Section(table, f"check {given.get('name', number)!r}", dict.fromkeys(known), folder)


def _shares(top: Section, sections: list[Section]) -> list[Fraction]:
    """The suite's α, split so that the chance of any false alarm stays within it (the union bound)."""
    alpha = top.amount("alpha", _ALPHA, below=1)
    own = {section: section.amount("alpha", below=1) for section in sections if "alpha" in section.values}
    left, others = alpha - sum(own.values()), len(sections) - len(own)
    alone = len(sections) == 1 and "alpha" not in top.values  # Its α is then the suite's.
    if (others and left <= 0) or (left < 0 and not alone):
        raise top.error(
            f"alpha = {float(alpha):g} is shared by all the checks, but those with their own alpha "
            f"already take {float(alpha - left):g}. Set a larger alpha at the top of the file, or lower "
            "theirs."
        )
    return [own.get(section) or left / others for section in sections]
