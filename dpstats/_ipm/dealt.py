"""A user's samples as records in their secret order, for tests that bring their own statistics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._data.deal import deal
from dpstats._data.opening import Inputs
from dpstats._data.pairing import Pair
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.threads import ThreadEngine
from dpstats._options import Options
from dpstats._privacy.secret import Secret
from dpstats._schemes.scheme import Secrets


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
    with engine.workspace() as workspace:
        inputs = Inputs(x, y, options, workspace)
        pair = inputs.pair
        check(pair)
        inputs.bind()
        secret = Secret(workspace.remember("secret", lambda: Secret.draw_key(options.seed)))
        records = zip(pair.records(workspace, 1, secret), "xx" if paired else "xy", strict=True)
        secrets = Secrets(secret, secret)
        first, second = (deal(workspace, rows, secrets.order(side, rows.count)) for rows, side in records)
        inputs.require_unchanged()  # Stored sources are not read again, so no later change can matter.
        yield Dealt(workspace, pair, first, second, secret)
