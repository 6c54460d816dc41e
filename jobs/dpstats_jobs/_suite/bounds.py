"""The bounds that a dataset declares, as options of a test on some of its columns."""

from typing import Any

import numpy as np

from dpstats.errors import OptionError
from dpstats_jobs._jobfile.job import Check
from dpstats_jobs._suite.sources import Source


def options_for(check: Check, x: Source, y: Source) -> dict[str, Any]:
    """The test's keyword arguments. A check's own bounds come before its datasets'."""
    options, own = dict(check.options), check.options.get("bounds")
    if check.test == "mmd":
        return options | {"bounds": _overridden(_agreed(_declared(x), _declared(y), own), own)}
    for key, source, other in (("bounds_x", x, y), ("bounds_y", y, x)):
        if key not in options and isinstance(own, dict):  # Keep unknown names, for the test to refuse.
            theirs = {name.casefold() for name in other.columns} - {name.casefold() for name in source.columns}
            options[key] = {name: pair for name, pair in own.items() if name.casefold() not in theirs}
        options[key] = _overridden(_declared(source), options.get(key, own))
    return options


def _declared(source: Source) -> Any:
    bounds, table = source.dataset.bounds, source.table
    if bounds is None:
        return None
    if isinstance(bounds, dict):
        spelled = {table.names[table.index.find(name)]: pair for name, pair in bounds.items()}
        return {name: spelled[name] for name in source.columns if name in spelled} or None
    positions = [table.index.find(name) for name in source.columns]
    if any(np.ndim(end) and np.size(end) not in (1, len(table.names)) for end in bounds):
        raise OptionError(f"The bounds of dataset {source.dataset.name!r} need one entry for each column.")
    return [np.ravel(end)[positions].tolist() if np.size(end) > 1 else end for end in bounds]


def _agreed(x: Any, y: Any, own: Any) -> Any:
    if x is None or y is None or x == y or not isinstance(own, dict | None):
        return y if x is None else x
    if isinstance(x, dict) and isinstance(y, dict):
        if all(x[name] == y[name] for name in x.keys() & y.keys() - set(own or ())):
            return x | y
    raise OptionError("its two datasets declare different bounds. Make them agree, or give the check its own.")


def _overridden(declared: Any, own: Any) -> Any:
    if isinstance(declared, dict) and isinstance(own, dict):
        return declared | own
    return own or declared
