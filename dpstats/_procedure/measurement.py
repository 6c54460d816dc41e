"""Open, stage and reduce: from a user's samples to the raw statistics. Nothing here is safe to publish."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpstats._data.records.sizing import of_size
from dpstats._data.samples.booleans import doubt_booleans
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Engine, Resources, Workspace
from dpstats._execution.rows import Projected, Rows
from dpstats._execution.threads import ThreadEngine
from dpstats._options import Options
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._procedure.device import require_device
from dpstats._procedure.inputs import Inputs
from dpstats._procedure.scales import choose_scales
from dpstats._statistics.cost import shortfalls
from dpstats._statistics.statistic import Secrets, Statistic
from dpstats.errors import AssumptionWarning, OptionError


@dataclass(frozen=True, repr=False)
class Computed:
    statistic: Statistic
    values: np.ndarray  # (J, B + 1).
    sensitivity: Sensitivity


@dataclass(frozen=True, repr=False)
class Measurement:
    pair: Pair
    resources: Resources
    per_date: tuple[float, float]
    private_scales: bool
    tested: Computed
    by_column: Computed | None  # For an explanation.


@contextmanager
def measure(
    build: Callable[[Pair, Options], Statistic], options: Options, x: Any, y: Any, engine: Engine | None
) -> Iterator[Measurement]:
    """Scratch and any checkpoint last until the block ends, and so until its decision is drawn."""
    if engine is not None and not isinstance(engine, Engine):
        raise OptionError("engine must be None or an engine, such as dpstats_pipeline.DaskEngine(client).")
    with (engine or ThreadEngine()).workspace() as workspace:
        inputs = Inputs(x, y, options, workspace)
        pair, statistic = inputs.pair, build(inputs.pair, options)
        if options.guarantee is not None and (pair.x.inferred or pair.y.inferred):
            warnings.warn(
                "Column kinds were inferred from the values, and are treated as public. Declare them (a "
                "typed file or frame, or a job file from `dpstats init`) to be safe.",
                AssumptionWarning,
                stacklevel=2,
            )
        require_device(options.device, workspace.engine)
        inputs.bind(type(statistic).__qualname__)
        measurement = _measure(workspace, pair, statistic)
        inputs.require_unchanged()
        yield measurement


def _measure(workspace: Workspace, pair: Pair, statistic: Statistic) -> Measurement:
    options = statistic.options
    secret = Secret(workspace.remember("secret", lambda: Secret.draw_key(options.seed)))
    secrets = Secrets(
        secret, secret if options.feature_seed is None else Secret(Secret.draw_key(options.feature_seed))
    )
    records = pair.records(workspace, options.rows_per_unit, secret)
    x, y = records.x, records.y
    if not pair.paired:
        doubt_booleans(workspace, pair.x.columns or (), x, y)
    if options.size is not None:
        sides = zip((x, y), options.size, "xx" if pair.paired else "xy", strict=True)
        x, y = (
            of_size(workspace, rows, size, options.rows_per_unit, secret, side) for rows, size, side in sides
        )
    statistic, x, y = replace(statistic, n=x.count, m=y.count).arranged(workspace, x, y, secret)
    private_scales = statistic.private_scales > 0
    if private_scales:
        statistic = statistic.with_scales(
            workspace.remember("scales", lambda: _scales(workspace, x, y, statistic, secret))
        )

    def compute(wanted: Statistic) -> Computed:
        resources = workspace.resources
        room = workspace.engine.scratch_room()
        if refusals := shortfalls(wanted.cost(x, y, resources), resources, room, wanted.memory_advice):
            raise OptionError(" ".join(refusals))
        return Computed(wanted, wanted.compute(workspace, x, y, secrets), wanted.sensitivity(resources))

    tested, by_column = compute(statistic), None
    if options.explain_epsilon is not None:
        by_column = tested if options.per_column else compute(statistic.by_column())
    return Measurement(pair, workspace.resources, records.per_date, private_scales, tested, by_column)


def _scales(workspace: Workspace, x: Rows, y: Rows, statistic: Statistic, secret: Secret) -> np.ndarray:
    options = statistic.options
    sides = options.design.pooled(x, y)
    if options.rows_per_unit > 1:  # A record's first row is a random one of the person's.
        sides = [Projected(sides[0], range(len(statistic.names[0])))]
    budget = None if options.guarantee is None else options.split(private_scales=True).scales
    unknown = list(zip(sides, statistic.unknown_scales, strict=True))
    return choose_scales(workspace, unknown, budget, secret, options.design.pooled_rows)
