"""A private explanation of two samples."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from dpstats._data.arrays.inputs import as_sample, booleans_as_table, labels_as_table
from dpstats._data.sample import Sample
from dpstats._data.samples.pairing import same_columns
from dpstats._docstrings import documented
from dpstats._execution.engine import Engine, Role
from dpstats._explanation import Explanation
from dpstats._hypotheses.explain.drawing import BeforeAndAfter
from dpstats._hypotheses.explain.options import Asked
from dpstats._privacy.guarantee import Guarantee
from dpstats._procedure.test import workspace_of
from dpstats._summaries.samples import summarize
from dpstats._values import column_name
from dpstats.errors import OptionError


@documented()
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
    """Show one column privately, before (`x`) and after (`y`): its quartiles, or its categories' shares.

    Numbers and dates need no bounds. The guarantee covers all that is shown, also for someone who is in both
    samples, and whether a row (or, with `unit`, a person) is there at all.

    Parameters
    ----------
    column : str or int, optional
        The column to show. It may be left out where the samples have only one.
    delta : float, default 0
        The δ of an (ε, δ) guarantee. A category's name is data, so only a δ above 0 lets the result name
        categories that you did not list: up to 20 that many people of `y` have. That takes half of `epsilon`.
    categories : iterable, optional
        Up to 1,000 public categories whose shares to show. The rest are counted together.
    quantiles : iterable of floats, optional
        Quantiles to show besides the quartiles, such as ``[0.05, 0.95]``. There may be 20 in all.

    Returns
    -------
    Explanation
        The noisy quantiles or shares, which are fit to publish.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> monday = np.random.default_rng(0).normal(78, 15, 10_000)
    >>> found = dpstats.explain(monday, 2 * monday, epsilon=1)
    >>> round(found.after[0.5] / found.before[0.5])
    2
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
                raise OptionError("The samples have several columns. Name the one to explain with column=.")
            asked = replace(asked, column=samples[1].names[0])
        before, after = (summarize(workspace, one, unit=unit, paired=False) for one in samples)
        sides = BeforeAndAfter.of(asked, [before], [after])
        if sides.names_categories and type(y).__module__.startswith(("dask", "pyspark")):
            raise OptionError(
                "delta finds the names of common categories, which it cannot do in a distributed frame. "
                "List them in categories=, and drop delta."
            )

        def naming(budget: Guarantee) -> list[str]:
            from dpstats._data.arrays.frames import arrow_table
            from dpstats._hypotheses.explain.labels import WholeCodes, common_labels

            codes = WholeCodes(asked.column)
            own = opened(y, "y", (codes.view, *filter(None, [unit])))
            counted = summarize(workspace, own, unit=unit, counting=codes)
            cells = arrow_table(y, (), [asked.column]).column(0).chunks
            return common_labels(counted, codes.spellings(counted, cells), budget)

        return sides.explained(naming)
