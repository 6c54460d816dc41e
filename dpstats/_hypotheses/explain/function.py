"""A private explanation of two samples."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from dpstats._data.arrays.inputs import as_sample, booleans_as_table, labels_as_table
from dpstats._data.sample import Sample
from dpstats._data.samples.pairing import same_columns
from dpstats._execution.engine import Engine, Role
from dpstats._explanation import Explanation
from dpstats._hypotheses.explain.drawing import BeforeAndAfter
from dpstats._hypotheses.explain.options import Asked
from dpstats._privacy.guarantee import Guarantee
from dpstats._procedure.test import workspace_of
from dpstats._summaries.samples import summarize
from dpstats._values import column_name
from dpstats.errors import OptionError


def explain(
    x: Any,
    y: Any,
    *,
    column: str | int | None = None,
    epsilon: float,
    delta: float = 0.0,
    categories: Iterable[Any] | None = None,
    quantiles: Iterable[float] | None = None,
    unit: str | int | None = None,
    engine: Engine | None = None,
) -> Explanation:
    """One column before (`x`) and after (`y`): its quartiles, or the shares of its categories.

    Numbers need no bounds, and `quantiles` asks for more of them, such as `[0.05, 0.95]`. A category is named
    only if you list it in `categories`, which must be public, or if `delta` is above 0 and many people of `y`
    have it. `column` may be left out where there is only one. `epsilon` covers all of it, also for someone
    who is in both samples, and protects whether a row (or, with `unit`, a person) is there at all.

    >>> found = explain(monday, tuesday, column="weight", epsilon=0.3, unit="patient")
    >>> print(found.after[0.5] / found.before[0.5])
    """
    asked = Asked.of(0 if column is None else column, epsilon, delta, categories, quantiles)
    unit = None if unit is None else column_name("unit", unit)
    reads = () if column is None else (asked.column, *filter(None, [unit]))
    x, y = (labels_as_table(booleans_as_table(one)) for one in (x, y))
    with workspace_of(engine) as workspace:

        def opened(data: Any, name: str, reads: tuple[str, ...] = reads) -> Sample:
            adopted = workspace.engine.adopt(data, workspace, Role(name, unit, False, reads))
            sample = as_sample(adopted, name, unit, may_be_empty=True, reads=reads)
            return sample.select(reads) if reads and sample.columns else sample

        samples = same_columns(opened(x, "x"), opened(y, "y"))
        if column is None:
            if samples[1].rows.width != 1:
                raise OptionError("Name the column to explain, since the samples have several.")
            asked = replace(asked, column=samples[1].names[0])
        before, after = (summarize(workspace, one, unit=unit, paired=False) for one in samples)
        comparison = BeforeAndAfter.of(asked, [before], [after])
        if comparison.names_categories and type(y).__module__.startswith(("dask", "pyspark")):
            raise OptionError(
                "The categories of a distributed frame are not named. List them, and drop delta."
            )

        def naming(budget: Guarantee) -> list[str]:
            from dpstats._data.arrays.frames import arrow_table
            from dpstats._hypotheses.explain.labels import WholeCodes, common_labels

            codes = WholeCodes(asked.column)
            own = opened(y, "y", (codes.view, *filter(None, [unit])))
            counted = summarize(workspace, own, unit=unit, counting=codes)
            cells = arrow_table(y, (), [asked.column]).column(0).chunks
            return common_labels(counted, codes.spellings(counted, cells), budget)

        return comparison.explained(naming)
