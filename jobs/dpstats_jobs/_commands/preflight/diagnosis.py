"""Can every worker run a test: the same code, the input in reach, and scratch that all of them share?"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

from dpstats.errors import DPStatsError
from dpstats.extension import Engine, Rows
from dpstats_jobs._checks.workload import Workload
from dpstats_pipeline.extension import Probe, Roll, Table, software

_FILES_TRIED = 8  # Of each table, spread evenly over its list.


@dataclass(frozen=True)
class Diagnostic:
    check: str  # "cluster", "software", "input", "scratch", "tasks", "device" or "fit".
    where: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Diagnosis:
    checks: list[Diagnostic]

    @property
    def ok(self) -> bool:
        return all(diagnostic.ok for diagnostic in self.checks)

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def __str__(self) -> str:
        """Workers with the same diagnostic share a line."""
        places: dict[tuple[bool, str, str], list[str]] = {}
        for diagnostic in self.checks:
            places.setdefault((diagnostic.ok, diagnostic.check, diagnostic.detail), []).append(
                diagnostic.where
            )
        lines = []
        for (ok, check, detail), found in places.items():
            where = f"{len(found)} workers" if ok and len(found) > 1 else ", ".join(found)
            lines.append(f"{'ok' if ok else 'FAILED':<8}{check:<10}{where}: {detail}")
        return "\n".join([*lines, "Ready to run." if self.ok else "Not ready to run."])


def diagnose(workloads: Sequence[Workload], engine: Engine) -> Diagnosis:
    """Starts the cluster. Workers read the first and last row of an array, and the first byte of a file."""
    found: list[Diagnostic] = []
    inputs = [one for workload in workloads for one in workload.inputs]
    files = [
        file
        for table in inputs
        if isinstance(table, Table) and table.files
        for file in table.files[:: -(-len(table.files) // _FILES_TRIED)]
    ]
    with ExitStack() as held:
        try:
            workspace = held.enter_context(engine.workspace())
            probe = Probe.of([rows for rows in inputs if isinstance(rows, Rows)], files, workspace.scratch)
        except DPStatsError as error:
            return Diagnosis([Diagnostic("scratch", "driver", False, str(error))])
        try:
            answers = engine.on_every_worker(probe)
        except DPStatsError as error:
            return Diagnosis([Diagnostic("cluster", "driver", False, str(error))])
        for worker, answer in answers.items():
            found += _diagnostics(worker, answer, probe)
        if all(diagnostic.ok for diagnostic in found):  # This also needs dpstats on a Dask scheduler.
            try:
                count = int(workspace.total(Roll(len(answers)))["ran"])
                found.append(
                    Diagnostic("tasks", "cluster", count == len(answers), "trial tasks ran and added up")
                )
            except DPStatsError as error:
                found.append(Diagnostic("tasks", "cluster", False, str(error)))
    found += _devices(workloads, engine)
    refusals = [refusal for workload in workloads for refusal in workload.plan(engine).refusals]
    found.append(
        Diagnostic("fit", "cluster", not refusals, " ".join(refusals) or "there is enough memory and scratch")
    )
    return Diagnosis(found)


def _devices(workloads: Sequence[Workload], engine: Engine) -> Iterator[Diagnostic]:
    procedures = {workload.procedure.written.get("device"): workload.procedure for workload in workloads}
    for device in procedures.keys() - {None, "cpu"}:
        try:
            procedures[device].require_workers(engine)
        except DPStatsError as error:
            yield Diagnostic("device", "cluster", False, str(error))
        else:
            yield Diagnostic("device", "cluster", True, f"each worker's {device} passed its self-check")


def _diagnostics(worker: str, answer: Any, probe: Probe) -> list[Diagnostic]:
    if isinstance(answer, str):
        return [
            Diagnostic("software", worker, False, f"{answer}. Install the driver's dpstats and extras there.")
        ]
    ours, theirs = software(), answer["software"]
    other = [
        f"{name} is {theirs.get(name)}, not {ours[name]}" for name in ours if theirs.get(name) != ours[name]
    ]
    same = f"dpstats {ours['dpstats']} and its libraries are the driver's"
    scratch = answer["scratch"].get("fault") or probe.read_back(answer["scratch"]["written"])
    return [
        Diagnostic("software", worker, not other, "; ".join(other) or same),
        Diagnostic("input", worker, not answer["input"], answer["input"] or "can be read"),
        Diagnostic(
            "scratch", worker, not scratch, scratch or "can be written, and is shared with the driver"
        ),
    ]
