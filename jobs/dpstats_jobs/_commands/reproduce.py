"""`dpstats reproduce`: rerun the paper's experiments, and write tables and figures."""

import fnmatch
import importlib.util
import json
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout
from tqdm import tqdm

from dpstats._statistics.options import parse_level
from dpstats._suggestions import suggest
from dpstats.errors import OptionError, RunError
from dpstats.extension import one_of, whole
from dpstats_jobs._auto_engine import for_python_code
from dpstats_jobs._commands.flags.declaring import JSON, Arguments, Flag, command, show, tell
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._config.plurals import counted
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs._reproduce import pools, tables, tallies
from dpstats_jobs._reproduce.methods import METHODS, can_run, permutations_for
from dpstats_jobs._reproduce.panels import Panel, all_panels, quick_panels
from dpstats_jobs._reproduce.published import Published, agreements, read_published
from dpstats_jobs._reproduce.runs import batches
from dpstats_jobs._reproduce.sampling import Pools
from dpstats_jobs._reproduce.tallies import Cell, Rejections, Tallies


@command(
    Flag(
        "--output",
        default="reproduced",
        metavar="FOLDER",
        help="where results go; run again to resume (default: reproduced)",
    ),
    Flag("--quick", is_flag=True, help="run a small part of the study, which takes some minutes"),
    Flag("--list", is_flag=True, help="list the chosen panels, and run nothing"),
    Flag("--panels", metavar="A,B", help="the panels to run, such as 'mmd_power_*' (default: all)"),
    Flag("--methods", metavar="A,B", help=f"the methods to run (default: all): {', '.join(METHODS)}"),
    Flag("--points", metavar="1,2", help="which points of each panel, counted from 1 (default: all)"),
    Flag(
        "--runs",
        type=int,
        help="how many tests to reach for each point and method (default: 200, or 10 with --quick)",
    ),
    Flag(
        "--n-permutations",
        type=int,
        help="for each test (default: 1999, or 199 with --quick); naive and SARRM use at least 1999",
    ),
    Flag(
        "--max-seconds",
        type=float,
        default=math.inf,
        help="stop soon after this long, and write what there is",
    ),
    Flag("--parkinsons", metavar="FILE", help="the UCI table parkinsons_updrs.data; its panels need it"),
    Flag("--images", nargs=2, metavar="A B", help="two image folders or arrays (default: generated images)"),
    Flag("--published", metavar="FILE", help="a CSV file of the authors' rates, to compare with"),
    JSON,
    *ENGINE_FLAGS,
)
def reproduce_command(arguments: Arguments) -> int:
    panels = _chosen_panels(arguments)
    if arguments.list:
        listed = [{"name": p.name, "points": len(p.points), "methods": list(p.methods)} for p in panels]
        lines = (f"{p.name:<40}{len(p.points)} points  {', '.join(p.methods)}" for p in panels)
        show(arguments, {"panels": listed}, "\n".join(lines))
        return 0
    runs, permutations = (10, 199) if arguments.quick else (200, 1999)
    runs = whole(0, 10**5)("--runs", runs if arguments.runs is None else arguments.runs)
    if arguments.n_permutations is not None:
        permutations = parse_level({"n_permutations": arguments.n_permutations}).permutations()
    if not arguments.max_seconds > 0:
        raise OptionError("--max-seconds must be positive.")
    settings = EngineSettings.from_flags(vars(arguments))
    published = {} if arguments.published is None else read_published(arguments.published)
    sources = _sources(arguments, panels)
    cells = _cells(panels, permutations, sources)
    folder = Path(arguments.output)
    with _held(folder):
        found = tallies.load(folder / "runs.json")
        if _left(cells, runs, found):
            _simulate(settings, cells, runs, found, sources, folder, arguments.max_seconds)
        _report(folder, found, published, _left(cells, runs, found), arguments.json)
    return 0


def _chosen_panels(arguments: Arguments) -> list[Panel]:
    known = quick_panels() if arguments.quick else all_panels()
    if arguments.panels is not None:
        known, names = quick_panels() | all_panels() | known, []
        for pattern in arguments.panels.split(","):
            if not (matches := fnmatch.filter(known, pattern.strip())):
                raise OptionError(f"No panel matches {pattern!r}. {suggest(pattern, known)}")
            names += matches
        known = {name: known[name] for name in names}
    panels = list(known.values())
    if arguments.methods is not None:
        methods = [one_of(*METHODS)("--methods", name.strip()) for name in arguments.methods.split(",")]
        panels = [replace(p, methods=tuple(name for name in p.methods if name in methods)) for p in panels]
    if arguments.points is not None:
        words = [word.strip() for word in arguments.points.split(",")]
        if not all(word.isdecimal() and int(word) for word in words):
            raise OptionError(f"--points takes positions from 1, such as 1,3,5, not {arguments.points!r}.")
        wanted = {int(word) - 1 for word in words}
        panels = [
            replace(p, points=tuple(q for at, q in enumerate(p.points) if at in wanted)) for p in panels
        ]
    panels = [panel for panel in panels if panel.methods and panel.points]
    if not panels:
        raise OptionError("No chosen panel has those methods and points. See --list.")
    return panels


def _sources(arguments: Arguments, panels: list[Panel]) -> dict[str, Pools]:
    needed, sources = {panel.points[0].source for panel in panels}, {}
    if "parkinsons" in needed and arguments.parkinsons is not None:
        sources["parkinsons"] = pools.parkinsons(arguments.parkinsons)
    elif needed == {"parkinsons"}:
        raise OptionError(
            "These panels need the UCI table. Give its path: --parkinsons parkinsons_updrs.data."
        )
    elif "parkinsons" in needed:
        tell("The Parkinson's panels are left out; --parkinsons FILE adds them.")
    if "images" in needed:
        sources["images"] = pools.images(arguments.images)
    return sources


def _cells(panels: list[Panel], permutations: int, sources: Mapping[str, Pools]) -> list[Cell]:
    labels = {"uniform": "perturbed uniforms"} | {name: source.label for name, source in sources.items()}
    cells = [
        Cell(panel.name, point, method, permutations_for(method, permutations), labels[point.source])
        for panel in panels
        for point in panel.points
        for method in panel.methods
        if point.source in labels
    ]
    possible = [cell for cell in cells if can_run(cell.method, cell.point)]
    if impossible := len(cells) - len(possible):
        tell(f"SARRM is left out at {counted(impossible, 'point')}, where it needs more records.")
    return possible


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """Two studies in one folder would overwrite each other's counts."""
    if folder.is_file():
        raise OptionError(f"--output must be a folder, and {folder} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            yield
    except Timeout:
        raise RunError(
            f"Another run is writing to {folder}. Wait for it, or choose another --output."
        ) from None


def _left(cells: list[Cell], runs: int, found: Tallies) -> int:
    return sum(max(0, runs - found.get(cell, Rejections()).runs) for cell in cells)


def _simulate(
    settings: EngineSettings,
    cells: list[Cell],
    runs: int,
    found: Tallies,
    sources: Mapping[str, Pools],
    folder: Path,
    seconds: float,
) -> None:
    deadline = time.monotonic() + seconds
    with open_engine(settings) as chosen, for_python_code(chosen) as engine, engine.workspace() as workspace:
        engine.progress = False  # One bar for the study, rather than one a batch.
        shared = {name: pools.staged(source, workspace) for name, source in sources.items()}
        with tqdm(total=_left(cells, runs, found), unit="test", leave=False, disable=None) as bar:
            for done in batches(workspace, cells, runs, found, shared):
                tallies.save(folder / "runs.json", found)
                bar.update(done)
                if time.monotonic() > deadline:
                    break


def _report(folder: Path, found: Tallies, published: Published, left: int, as_json: bool) -> None:
    results, compared = tables.result_rows(found, published), agreements(found, published)
    written = {"results": results, "agreement": tables.agreement_rows(compared)}
    files = [tables.write_table(folder / f"{name}.csv", rows) for name, rows in written.items() if rows]
    if not compared and (folder / "agreement.csv").exists():  # It may describe fewer runs than there now are.
        (folder / "agreement.csv").unlink()
        tell("The comparison is left out. Pass --published again to have it back.")
    if importlib.util.find_spec("matplotlib") is None:
        tell('Figures need Matplotlib: pip install ".[plot]", and run this again.')
    else:
        from dpstats_jobs._reproduce.figures import draw_figures

        files += draw_figures(folder, quick_panels() | all_panels(), found, published) if found else []
    if as_json:
        print(json.dumps({**written, "runs_left": left, "files": list(map(str, files))}, indent=2))
        return
    for one in compared:
        print(
            f"{one.panel:<34}{one.method:<12}{one.runs:>5} runs  ours {one.rate:.3f}  "
            f"published {one.published_rate:.3f}  p = {one.pooled_pvalue:<8.2g}{one.verdict}"
        )
    print(
        f"{sum(tally.runs for tally in found.values()):,} tests in all; {len(files)} files are in {folder}."
    )
    if left:
        print(f"{left:,} tests are left. Run the same command again to go on.")
