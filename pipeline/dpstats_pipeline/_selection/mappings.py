"""A filter that is written as a table of values."""

import datetime
from collections.abc import Mapping
from typing import Any

from dpstats._data.filters.conditions import Comparison, Filter, joined
from dpstats.errors import OptionError
from dpstats_pipeline._sources.text.mixed import cell_text


def filter_from_mapping(mapping: Mapping[str, Any]) -> Filter:
    """Rows in which each column has the value given, or any of a list of them."""
    if not isinstance(mapping, Mapping) or not mapping:
        raise OptionError('A filter needs at least one column and value, as in { site = "north" }.')
    parts: list[Filter] = []
    for name, wanted in sorted(mapping.items()):
        values = wanted if isinstance(wanted, list | tuple) else [wanted]
        if not values or not all(isinstance(value, str | int | float | datetime.date) for value in values):
            raise OptionError(f"The filter on {name!r} needs a value or a list of values, not {wanted!r}.")
        parts.append(Comparison(name, "in", tuple(str(cell_text(value)) for value in values)))
    return joined("and", parts)
