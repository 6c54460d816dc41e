"""A user's samples as records in their secret order, for tests that bring their own statistics."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._data.deal import deal
from dpstats._data.inputs import as_sample
from dpstats._data.pairing import Pair, pair_up
from dpstats._data.rows import Rows
from dpstats._execution.engine import Identity, Role, Workspace
from dpstats._execution.threads import ThreadEngine
from dpstats._options import Options
from dpstats._privacy.secret import Secret
from dpstats._schemes.scheme import Secrets
from dpstats.errors import DataError


@dataclass(frozen=True, repr=False)
class Dealt:
    workspace: Workspace
    pair: Pair
    x: Rows
    y: Rows
    secret: Secret

    def scheme_secrets(self) -> Secrets:
        """For a scheme, which deals again. The same order twice over would not be a uniform one."""
        own = Secret(np.frombuffer(self.secret.stream("scheme").bytes(32), np.uint8))
        return Secrets(own, own)


@contextmanager
def dealt_records(x: Any, y: Any, options: Options, check: Callable[[Pair], object]) -> Iterator[Dealt]:
    """`check` may refuse the shapes and kinds before a value is read. Scratch lasts until the block ends."""
    engine, paired = options.engine or ThreadEngine(), options.test == "hsic"
    with engine._workspace() as workspace:
        samples = []
        for name, data in (("x", x), ("y", y)):
            adopted = engine._adopt(data, workspace, Role(name, options.unit, paired))
            samples.append(as_sample(adopted, name, options.unit, options.allow_missing_chunks))
        pair = pair_up(samples[0], samples[1], paired, options.unit)
        check(pair)
        before = [sample.rows.snapshot() for sample in samples]
        workspace.bind(lambda: _identity([sample.rows for sample in samples], pair, options))
        secret = Secret(workspace.remember("secret", lambda: Secret.draw_key(options.seed)))
        records = zip(pair.records(workspace, 1, secret), "xx" if paired else "xy", strict=True)
        secrets = Secrets(secret, secret)
        first, second = (deal(workspace, rows, secrets.order(side, rows.count)) for rows, side in records)
        # The sources are not read again, so this is the last moment at which a change could matter.
        for name, sample, snapshot in zip("xy", samples, before, strict=True):
            if sample.rows.snapshot() != snapshot:
                raise DataError(f"{name} changed during the test, so nothing was released. Test it at rest.")
        yield Dealt(workspace, pair, first, second, secret)


def _identity(sources: list[Rows], pair: Pair, options: Options) -> Identity:
    settings = {**vars(options), "engine": None, "sides": [_plain(vars(side)) for side in options.sides]}
    job, data = (settings, pair.x.columns, pair.y.columns), [(rows.count, rows.digest()) for rows in sources]
    return Identity(*(hashlib.sha256(repr(part).encode()).hexdigest() for part in (job, data)))


def _plain(value: Any) -> Any:
    """The same value with a repr that is whole and stable, which those of arrays and sets are not."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | frozenset):
        return [_plain(entry) for entry in (value if isinstance(value, tuple) else sorted(value))]
    return value.tolist() if hasattr(value, "tolist") else value
