"""What the runs themselves show about whether an audit of them can be trusted."""

import numpy as np

from dpstats._audit.outputs.runs import Key, Runs

_FEWEST_RUNS = 100


def is_sorted(runs: Runs) -> bool:
    """Whether some column rises, falls, or keeps its equal values together."""
    for values, _ in runs.cells.values():
        steps = np.diff(values) if len(values) == runs.count else np.empty(0)
        starts = np.flatnonzero(steps)
        if len(starts) and ((steps >= 0).all() or (steps <= 0).all()):
            return True
        if 0 < len(starts) < runs.count / 2 and len(np.unique(values[np.r_[0, starts + 1]])) > len(starts):
            return True
    return False


def never_recurs(runs: Runs) -> bool:
    """Whether runs hold text, or members of sets, that nearly always differ. No event can look into those."""
    if runs.count < _FEWEST_RUNS:
        return False
    members = sum(key.aspect == "member" and len(cells.values) == 1 for key, cells in runs.cells.items())
    texts = (
        len(np.unique(cells.values[np.isnan(runs.column(Key(key.path, "number")))[_rows(cells.rows)]]))
        for key, cells in runs.cells.items()
        if key.aspect == "label"
    )
    return max([members, *texts]) > 0.9 * runs.count


def _rows(rows: np.ndarray | None) -> np.ndarray | slice:
    return slice(None) if rows is None else rows
