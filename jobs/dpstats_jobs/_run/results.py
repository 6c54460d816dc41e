"""What a run hands back, as an object, as JSON and as JUnit XML: public and released values only."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree

from dpstats.errors import no_truth_value
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reports.wording import STOP_REASONS, printable

CheckResult = Decision  # Its public name.

_JUNIT_COUNTS = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


@dataclass(frozen=True)
class RunResult:
    """A job's decisions for one date, with the paths of its JSON release and its HTML report."""

    job: str
    date: datetime.date
    status: str
    checks: tuple[Decision, ...]
    release: Path | None = None
    report: Path | None = None

    @property
    def reject(self) -> bool:
        """Whether any check rejected."""
        return any(check.reject for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {
            "job": self.job,
            "date": self.date.isoformat(),
            "checks": [check.to_dict() for check in self.checks],
            "release": self.release and str(self.release),
            "report": self.report and str(self.report),
        }

    def __bool__(self) -> NoReturn:
        raise no_truth_value(".reject")

    def __str__(self) -> str:
        return "\n".join(printable(f"{self.date}  {check}") for check in self.checks)


def write_junit(path: Path, results: Sequence[RunResult]) -> None:
    """A suite for each date, and a case for each check."""
    root = ElementTree.Element("testsuites", name="dpstats")
    for result in results:
        suite = ElementTree.SubElement(root, "testsuite", name=printable(f"{result.job} {result.date}"))
        for check in result.checks:
            passed = check.tested and check.verdict != "inconclusive"
            _add_case(
                suite, check.name, "failure" if check.reject else None if passed else "skipped", check.summary
            )
        if result.status != "finished":  # The error's own text may quote the data.
            _add_case(suite, "(run)", "error", STOP_REASONS[result.status])
        for count, element in _JUNIT_COUNTS.items():
            suite.set(count, str(len(suite.findall(f".//{element}"))))
    ElementTree.indent(root)
    write_whole(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n')


def _add_case(suite: ElementTree.Element, name: str, outcome: str | None, text: str) -> None:
    case = ElementTree.SubElement(suite, "testcase", classname=suite.attrib["name"], name=printable(name))
    if outcome is not None:
        ElementTree.SubElement(case, outcome, message=printable(text)).text = printable(text)
