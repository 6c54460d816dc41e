"""What a run hands back, as an object, as JSON and as JUnit XML: public and released values only."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree

from dpstats.errors import no_truth_value
from dpstats_jobs._ledger.decision import CheckResult
from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reports.wording import STOP_REASONS, printable

_JUNIT_COUNTS = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


@dataclass(frozen=True)
class RunResult:
    r"""A job's decisions for one date, as `run` returns them.

    It prints a line for each check. It has no truth value, so test `reject`.

    Attributes
    ----------
    job : str
        The job's name.
    date : datetime.date
        The date that was run.
    status : str
        "finished" for every result that `run` returns. A run that stops is "missing", "exhausted" or
        "failed".
    checks : tuple of CheckResult
        Each check's decision.
    release : pathlib.Path or None
        The JSON file that publishes the decisions.
    report : pathlib.Path or None
        The job's HTML report.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
    ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 1 }]
    ... ''')
    >>> result = dpstats_jobs.run("job.toml", "2026-03-01")
    >>> result.reject, len(result.checks), result.report.exists()
    (True, 1, True)
    """

    job: str
    date: datetime.date
    status: str
    checks: tuple[CheckResult, ...]
    release: Path | None = None
    report: Path | None = None

    @property
    def reject(self) -> bool:
        """Whether any check rejected."""
        return any(check.reject for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Give the run as plain values that JSON can hold.

        Returns
        -------
        dict
            The fields by name, less `status`.

        Examples
        --------
        >>> import datetime
        >>> import dpstats_jobs
        >>> dpstats_jobs.RunResult("visits", datetime.date(2026, 3, 1), "finished", ()).to_dict()
        {'job': 'visits', 'date': '2026-03-01', 'checks': [], 'release': None, 'report': None}
        """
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
