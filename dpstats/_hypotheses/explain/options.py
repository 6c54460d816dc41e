"""What an explanation is asked for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from dpstats import _values as values
from dpstats._options import SHARE, parse_guarantee
from dpstats._privacy.guarantee import Guarantee
from dpstats.errors import OptionError

_MOST_QUANTILES = 20


@dataclass(frozen=True)
class Asked:
    column: str
    guarantee: Guarantee
    categories: tuple[Any, ...]
    quantiles: tuple[float, ...]

    @classmethod
    def of(cls, column: Any, epsilon: Any, delta: Any, categories: Any, quantiles: Any) -> Self:
        column, guarantee = (
            values.column_name("column", column),
            parse_guarantee({"epsilon": epsilon, "delta": delta}),
        )
        if categories is not None and (isinstance(categories, str) or not isinstance(categories, Iterable)):
            raise OptionError('categories must list public values, such as ["north", "south"].')
        listed = () if categories is None else values.segments("categories", {column: categories})[1]
        more = (
            quantiles if isinstance(quantiles, Iterable) and not isinstance(quantiles, str) else [quantiles]
        )
        levels = {0.25, 0.5, 0.75, *(float(SHARE("Each quantile", one)) for one in more if one is not None)}
        if len(levels) > _MOST_QUANTILES:
            raise OptionError(f"Ask for at most {_MOST_QUANTILES} quantiles, since they share one epsilon.")
        return cls(column, guarantee, listed, tuple(sorted(levels)))
