"""The steps that every test takes with its input: open it, bind it to any checkpoint, see it unchanged."""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dpstats._data.arrays.inputs import as_sample
from dpstats._data.sample import Sample
from dpstats._data.samples.grouping import Samples, stack_groups
from dpstats._data.samples.pairing import Pair, pair_up
from dpstats._data.samples.reference import WithReference, narrowed
from dpstats._data.samples.same_people import match_up
from dpstats._execution.engine import Identity, Role, Workspace
from dpstats._options import Options
from dpstats.errors import AssumptionWarning, DataError


def pair_of(x: Sample, y: Sample, options: Options) -> Pair:
    if x.reference is not None:
        x, y = narrowed(x, y, options.unit)
    if options.paired:
        return match_up(x, y, options.unit)
    return pair_up(x, y, options.design.paired, options.unit, options.protects_presence)


class Inputs:
    """A test's two inputs. No value is read until a checkpoint asks for their identity."""

    def __init__(self, x: Any, y: Any, options: Options, workspace: Workspace) -> None:
        self._workspace, self._options = workspace, options
        several = isinstance(x, Samples)
        paired = options.design.paired and not several and not (options.paired and options.unit)

        def opened(data: Any, name: str, may_be_empty: bool = options.protects_presence) -> Sample:
            adopted = workspace.engine.adopt(data, workspace, Role(name, options.unit, paired))
            return as_sample(adopted, name, options.unit, options.allow_missing_chunks, may_be_empty)

        if several:
            groups = [opened(data, f"group {name}") for name, data in zip(x.names, x.data, strict=True)]
            self._samples = stack_groups(groups, x.names)
        elif isinstance(x, WithReference):
            reference = opened(x.reference, "synthetic", may_be_empty=False)
            self._samples = [replace(opened(x.data, "train"), reference=reference), opened(y, "holdout")]
        else:
            self._samples = [opened(x, "x"), opened(y, "y")]
        self.pair = pair_of(self._samples[0], self._samples[1], options)
        if paired and _in_different_orders(x, y):
            warnings.warn(
                "x and y have the same index in different orders, but rows are paired by position. Align "
                "them first, or reset both indexes if that is right.",
                AssumptionWarning,
                stacklevel=2,
            )
        self._snapshots: Sequence[str | None] = ()

    def bind(self, statistic: str) -> None:
        """From here on the data must not change."""
        self._snapshots = [sample.rows.snapshot() for sample in self._samples]
        self._workspace.bind(lambda: self._identity(statistic))

    def require_unchanged(self) -> None:
        for name, sample, snapshot in zip("xy", self._samples, self._snapshots, strict=True):
            if sample.rows.snapshot() != snapshot:
                raise DataError(f"{name} changed during the test, so nothing was released. Test it at rest.")

    def _identity(self, statistic: str) -> Identity:
        options = self._options
        settings = {**vars(options), "sides": [_plain(vars(side)) for side in options.sides]}
        job = statistic, settings, self.pair.x.columns, self.pair.y.columns
        # The same cells under other names are other data: columns are matched, and the unit found, by name.
        data = [
            (s.rows.count, s.rows.width, s.rows.dtype.str, s.columns, s.dates, s.rows.digest())
            for s in (*self._samples, *filter(None, [self._samples[0].reference]))
        ]
        return Identity(*(hashlib.sha256(repr(part).encode()).hexdigest() for part in (job, data)))


def _in_different_orders(x: Any, y: Any) -> bool:
    from_pandas = all(type(one).__module__.startswith("pandas") and hasattr(one, "iloc") for one in (x, y))
    comparable = from_pandas and x.index.nlevels == y.index.nlevels
    return comparable and not x.index.equals(y.index) and bool(x.index.isin(y.index).all())


def _plain(value: Any) -> Any:
    """The same value with a repr that is whole and stable, which those of arrays and sets are not."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | frozenset):
        return [_plain(entry) for entry in (value if isinstance(value, tuple) else sorted(value))]
    return value.tolist() if hasattr(value, "tolist") else value
