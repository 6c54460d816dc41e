"""The bounds that a dataset declares, as options of a test on some of its columns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dpstats._data.names import fold
from dpstats.errors import OptionError

if TYPE_CHECKING:
    from dpstats_jobs._inputs.open_side import OpenSide


def bounds_for(written: Mapping[str, Any], same_rows: bool, x: "OpenSide", y: "OpenSide") -> dict[str, Any]:
    """The options that give bounds. Those `written` in the check come before its datasets'."""
    own = written.get("bounds")
    if not same_rows:
        return {"bounds": _overridden(_agreed(_declared(x), _declared(y), own), own)}
    options = {key: written[key] for key in ("bounds", "bounds_x", "bounds_y") if key in written}
    for key, side, other in (("bounds_x", x, y), ("bounds_y", y, x)):
        if key not in options and isinstance(own, dict):  # Keep unknown names, for the test to refuse.
            theirs = set(map(fold, other.columns)) - set(map(fold, side.columns))
            options[key] = {name: pair for name, pair in own.items() if fold(name) not in theirs}
        options[key] = _overridden(_declared(side), options.get(key, own))
    return options


def _declared(side: "OpenSide") -> Any:
    bounds, table = side.dataset.bounds, side.table
    if bounds is None:
        return None
    if isinstance(bounds, dict):
        spelled = {
            table.names[table.index.find(name)]: pair
            for name, pair in bounds.items()
            if table.index.get(name) is not None
        }
        return {name: spelled[name] for name in side.columns if name in spelled} or None
    positions = [table.index.find(name) for name in side.columns]
    if any(np.ndim(end) and np.size(end) not in (1, len(table.names)) for end in bounds):
        raise OptionError(
            f"The bounds of dataset {side.dataset.name!r} do not have one entry for each of its "
            f"{len(table.names)} columns. Give them by name: bounds = {{ COLUMN = [LOW, HIGH] }}."
        )
    return [np.ravel(end)[positions].tolist() if np.size(end) > 1 else end for end in bounds]


def _agreed(x: Any, y: Any, own: Any) -> Any:
    if x is None or y is None or x == y or not isinstance(own, dict | None):
        return y if x is None else x
    named = isinstance(x, dict) and isinstance(y, dict)
    if named and all(x[name] == y[name] for name in x.keys() & y.keys() - set(own or ())):
        return x | y
    raise OptionError(
        "its two datasets declare different bounds. Make them agree, or give the check its own."
    )


def _overridden(declared: Any, own: Any) -> Any:
    if isinstance(declared, dict) and isinstance(own, dict):
        return declared | own
    return own or declared
