"""Can every worker run a test: the same code, the input in reach, and scratch that all of them share?"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

from dpstats.errors import DPStatsError
from dpstats.extension import Engine, Rows
from dpstats_jobs._preflight.forecast import forecast
from dpstats_jobs._preflight.outline import Outline
from dpstats_pipeline.extension import Probe, Roll, Table, software

_FILES_TRIED = 8  # Of each table, spread evenly over its list.


@dataclass(frozen=True)
class Finding:
    check: str  # "cluster", "software", "input", "scratch", "tasks" or "fit".
    where: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Diagnosis:
    checks: list[Finding]

    @property
    def ok(self) -> bool:
        return all(finding.ok for finding in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def __str__(self) -> str:
        """Workers with the same finding share a line."""
        places: dict[tuple[bool, str, str], list[str]] = {}
        for finding in self.checks:
            places.setdefault((finding.ok, finding.check, finding.detail), []).append(finding.where)
        lines = []
        for (ok, check, detail), found in places.items():
            where = f"{len(found)} workers" if ok and len(found) > 1 else ", ".join(found)
            lines.append(f"{'ok' if ok else 'FAILED':<8}{check:<10}{where}: {detail}")
        return "\n".join([*lines, "Ready to run." if self.ok else "Not ready to run."])


def diagnose(outlines: Sequence[Outline], engine: Engine) -> Diagnosis:
    """Starts the cluster. Workers read the first and last row of an array, and the first byte of a file."""
    found: list[Finding] = []
    sources = [source for outline in outlines for source in outline.sources]
    files = [
        file
        for table in sources
        if isinstance(table, Table)
        for file in table.files[:: -(-len(table.files) // _FILES_TRIED)]
    ]
    with ExitStack() as held:
        try:
            workspace = held.enter_context(engine.workspace())
            probe = Probe.of([rows for rows in sources if isinstance(rows, Rows)], files, workspace.scratch)
        except DPStatsError as error:
            return Diagnosis([Finding("scratch", "driver", False, str(error))])
        try:
            answers = engine.on_every_worker(probe)
        except DPStatsError as error:
            return Diagnosis([Finding("cluster", "driver", False, str(error))])
        for worker, answer in answers.items():
            found += _findings(worker, answer, probe)
        if all(finding.ok for finding in found):  # This also needs dpstats on a Dask scheduler.
            try:
                count = int(workspace.total(Roll(len(answers)))["ran"])
                found.append(
                    Finding("tasks", "cluster", count == len(answers), "trial tasks ran and added up")
                )
            except DPStatsError as error:
                found.append(Finding("tasks", "cluster", False, str(error)))
    refusals = [refusal for outline in outlines for refusal in forecast(outline, engine).refusals]
    found.append(Finding("fit", "cluster", not refusals, " ".join(refusals) or "memory and scratch suffice"))
    return Diagnosis(found)


def _findings(worker: str, answer: Any, probe: Probe) -> list[Finding]:
    if isinstance(answer, str):
        return [
            Finding("software", worker, False, f"{answer}. Install the driver's dpstats and extras there.")
        ]
    ours, theirs = software(), answer["software"]
    other = [
        f"{name} is {theirs.get(name)}, not {ours[name]}" for name in ours if theirs.get(name) != ours[name]
    ]
    same = f"dpstats {ours['dpstats']} and its libraries are the driver's"
    scratch = answer["scratch"].get("fault") or probe.read_back(answer["scratch"]["written"])
    return [
        Finding("software", worker, not other, "; ".join(other) or same),
        Finding("input", worker, not answer["input"], answer["input"] or "can be read"),
        Finding("scratch", worker, not scratch, scratch or "can be written, and is shared with the driver"),
    ]
