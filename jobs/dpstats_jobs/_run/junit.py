"""A run's decisions as JUnit XML, for CI: a suite for each date, and a case for each check."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reports.wording import STOP_REASONS, printable
from dpstats_jobs._run.results import RunResult

_ELEMENTS = {"alarm": "failure", "open": "skipped", "skipped": "skipped"}
_COUNTS = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}


def write_junit(path: Path, results: Sequence[RunResult]) -> None:
    root = ElementTree.Element("testsuites", name="dpstats")
    for result in results:
        suite = ElementTree.SubElement(root, "testsuite", name=printable(f"{result.job} {result.date}"))
        for check in result.checks:
            outcome = "skipped" if check.verdict == "inconclusive" else _ELEMENTS.get(check.state)
            _add_case(suite, check.name, outcome, check.to_dict()["summary"])
        if result.status != "finished":  # The error's own text may quote the data.
            _add_case(suite, "(run)", "error", STOP_REASONS[result.status])
        for count, element in _COUNTS.items():
            suite.set(count, str(len(suite.findall(f".//{element}"))))
    ElementTree.indent(root)
    write_whole(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n')


def _add_case(suite: ElementTree.Element, name: str, outcome: str | None, text: str) -> None:
    case = ElementTree.SubElement(suite, "testcase", classname=suite.attrib["name"], name=printable(name))
    if outcome is not None:
        ElementTree.SubElement(case, outcome, message=printable(text)).text = printable(text)
