"""Stored outputs for two inputs, checked against each other.

A difference in how they were stored would look like a leak, so arrays and tables must agree in layout.
"""

from dataclasses import replace
from typing import Any

from dpstats._audit.outputs.runs import Key, Path, Runs, read_runs
from dpstats._audit.outputs.wording import place
from dpstats.errors import DataError

_FEWEST_RUNS = 4  # One to fit a score, one to choose a threshold, and some to count.


def parse_outputs(outputs_a: Any, outputs_b: Any) -> tuple[Runs, Runs]:
    a, b = read_runs(outputs_a, "outputs_a"), read_runs(outputs_b, "outputs_b")
    for side, runs in (("outputs_a", a), ("outputs_b", b)):
        if runs.count < _FEWEST_RUNS:
            raise DataError(
                f"{side} has {runs.count} run(s). An audit needs at least {_FEWEST_RUNS}, one to a row, "
                "and a useful one needs thousands."
            )
    if not (hasattr(outputs_a, "shape") or hasattr(outputs_b, "shape")):
        return a, b
    paths_a, paths_b = _layout(a), _layout(b)
    if paths_a is None or paths_b is None:
        return a, b
    for side, paths in (("outputs_a", paths_a), ("outputs_b", paths_b)):
        if not paths:
            raise DataError(f"The runs of {side} hold no values. Give one run to a row.")
    if len(paths_a) != len(paths_b):
        raise DataError(
            f"Each run has {len(paths_a)} value(s) in outputs_a but {len(paths_b)} in outputs_b. Give the "
            "outputs of one mechanism, with one run to a row. If their length may vary, give two lists."
        )
    named_a, named_b = (
        any(isinstance(path[0], str) for path in paths if path) for paths in (paths_a, paths_b)
    )
    shared: list[Path] = [()] if len(paths_a) == 1 else paths_b if named_b and not named_a else paths_a
    if named_a and named_b and len(paths_a) > 1:
        if odd := set(paths_a) ^ set(paths_b):
            listed = ", ".join(sorted(repr(path[-1]) for path in odd))
            raise DataError(f"Only one side has the column(s) {listed}. Give both sides the same columns.")
        paths_b = paths_a
    a, b = _renamed(a, paths_a, shared), _renamed(b, paths_b, shared)
    for path in shared:
        if {_is_text(a, path), _is_text(b, path)} == {True, False}:
            raise DataError(
                f"One side has text and the other numbers in {place(path)}. Store both the same way."
            )
    return a, b


def _layout(runs: Runs) -> list[Path] | None:
    """The places of a run's values, unless they vary from run to run."""
    lengths = [cells for key, cells in runs.cells.items() if key.aspect == "length"]
    if any(cells.rows is not None or (cells.values != cells.values[0]).any() for cells in lengths):
        return None
    paths = list(dict.fromkeys(key.path for key in runs.cells if key.aspect != "length"))
    for path in paths:
        held = [runs.cells.get(Key(path, aspect)) for aspect in ("number", "label")]
        if sum(len(cells.values) for cells in held if cells) < runs.count:
            return None
    return paths


def _renamed(runs: Runs, paths: list[Path], names: list[Path]) -> Runs:
    new = dict(zip(paths, names, strict=True))
    cells = {
        Key(new[path], aspect): cells for (path, aspect), cells in runs.cells.items() if aspect != "length"
    }
    return replace(runs, cells=cells, booleans={new[path] for path in runs.booleans})


def _is_text(runs: Runs, path: Path) -> bool | None:
    """None for a mixture. Only text is spelt in quotes."""
    labels = runs.cells.get(Key(path, "label"))
    if labels is None:
        return False
    quoted = all(runs.words.get(code, "'")[0] in "'\"" for code in set(labels.values.tolist()))
    return True if quoted and labels.rows is None else None
