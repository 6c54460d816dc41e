"""The steps that every test takes with its inputs: open them, bind any checkpoint, see them unchanged."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import is_dataclass
from typing import Any

from dpstats._data.arrays.inputs import as_sample
from dpstats._data.sample import Sample
from dpstats._execution.engine import Identity, Role, Workspace
from dpstats._options import Options
from dpstats._privacy.secret import Secret
from dpstats.errors import DataError


def open_input(
    data: Any, name: str, workspace: Workspace, options: Options, paired: bool = False, public: bool = False
) -> Sample:
    """`paired` rows must keep their order. Where presence is protected, a private input may be empty."""
    reads = (*options.reads, *options.untested, *filter(None, [options.unit])) if options.reads else ()
    adopted = workspace.engine.adopt(data, workspace, Role(name, options.unit, paired, reads))
    may_be_empty = options.protects_presence and not public
    return as_sample(adopted, name, options.unit, options.allow_missing_chunks, may_be_empty, reads)


def draw_secret(workspace: Workspace, seed: int | None = None) -> Secret:
    return Secret(workspace.remember("secret", lambda: Secret.draw_key(seed)))


@contextmanager
def at_rest(
    samples: Mapping[str, Sample], label: str, options: Options, workspace: Workspace
) -> Iterator[None]:
    """The data must not change within the block. No value is read unless a checkpoint asks who they are."""

    def identity() -> Identity:
        job = label, _plain(options), [sorted(map(repr, one.columns or ())) for one in samples.values()]
        # The same cells under other names are other data: columns are matched, and the unit found, by name.
        data = [
            (s.rows.count, s.rows.width, s.rows.dtype.str, s.columns, s.dates, s.rows.digest())
            for s in samples.values()
        ]
        return Identity(*(hashlib.sha256(repr(part).encode()).hexdigest() for part in (job, data)))

    snapshots = {name: sample.rows.snapshot() for name, sample in samples.items()}
    workspace.bind(identity)
    yield
    for name, sample in samples.items():
        if sample.rows.snapshot() != snapshots[name]:
            raise DataError(
                f"{name} changed during the test, so nothing was released. Run the test again once nothing "
                "is writing to it."
            )


def refuse_two_orders(x: Any, y: Any) -> None:
    from_pandas = all(type(one).__module__.startswith("pandas") and hasattr(one, "iloc") for one in (x, y))
    comparable = from_pandas and x.index.nlevels == y.index.nlevels
    if comparable and not x.index.equals(y.index) and bool(x.index.isin(y.index).all()):
        raise DataError(
            "x and y have the same index in different orders, so it is unclear which rows belong together. "
            "Pass y.loc[x.index] to pair them by index, or y.set_axis(x.index) to pair them by position."
        )


def _plain(value: Any) -> Any:
    """The same value with a repr that is whole and stable, which those of arrays and sets are not."""
    if is_dataclass(value):
        return type(value).__qualname__, _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | frozenset):
        return [_plain(entry) for entry in (value if isinstance(value, tuple) else sorted(value))]
    return value.tolist() if hasattr(value, "tolist") else value
