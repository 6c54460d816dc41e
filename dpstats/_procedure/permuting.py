"""From two samples to their raw statistics under every permutation, and what that takes."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._data.records.sizing import of_size
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Projected, Rows, Shape
from dpstats._privacy.secret import Secret
from dpstats._procedure.inputs import draw_secret
from dpstats._procedure.permuted import Computed, PermutationSummary, noise_scale_of
from dpstats._procedure.plan import Outline
from dpstats._procedure.scales import choose_scales
from dpstats._statistics.cost import Cost, require_room, shuffle_cost
from dpstats._statistics.statistic import Secrets, Statistic
from dpstats.errors import AssumptionWarning

_DECLARE = "so the test may miss real effects. Declare bounds (or scale), which cost nothing."


def measure(pair: Pair, statistic: Statistic, workspace: Workspace) -> PermutationSummary:
    options, resources = statistic.options, workspace.resources
    secret = draw_secret(workspace, options.seed)
    secrets = Secrets(
        secret, secret if options.feature_seed is None else Secret(Secret.draw_key(options.feature_seed))
    )
    records = pair.records(workspace, options.rows_per_unit, secret, statistic.group_levels)
    x, y = records.x, records.y
    if options.size is not None:
        sides = zip((x, y), options.size, "xx" if pair.paired else "xy", strict=True)
        x, y = (
            of_size(workspace, rows, size, options.rows_per_unit, secret, side) for rows, size, side in sides
        )
    statistic, x, y = replace(statistic, n=x.count, m=y.count).arranged(workspace, x, y, secret)
    if any(statistic.unknown_scales):
        require_room(statistic.with_scales(1.0).cost(x, y, resources), workspace, statistic.memory_advice)
        statistic = statistic.with_scales(
            workspace.remember("scales", lambda: _scales(workspace, x, y, statistic, secret, pair))
        )

    def compute(wanted: Statistic) -> Computed:
        require_room(wanted.cost(x, y, resources), workspace, wanted.memory_advice)
        return Computed(wanted, wanted.compute(workspace, x, y, secrets), wanted.sensitivity(resources))

    tested, by_column = compute(statistic), None
    if options.explain_epsilon is not None:
        by_column = tested if options.per_column else compute(statistic.by_column())
    return PermutationSummary(options, pair, resources, tested, by_column)


def _scales(
    workspace: Workspace, x: Rows, y: Rows, statistic: Statistic, secret: Secret, pair: Pair
) -> np.ndarray:
    options = statistic.options
    sides = options.design.pooled(x, y)
    if options.rows_per_unit > 1:  # A record's first row is a random one of the person's.
        sides = [Projected(sides[0], range(len(statistic.names[0])))]
    budget = None if options.guarantee is None else statistic.split.scales
    if caution := scaling_caution(statistic, pair):
        warnings.warn(caution, AssumptionWarning, stacklevel=2)
    unknown = list(zip(sides, statistic.unknown_scales, strict=True))
    return choose_scales(
        workspace,
        unknown,
        statistic.scaling,
        budget,
        secret,
        options.design.pooled_rows * (1 + pair.may_change_sides),
    )


def scaling_caution(statistic: Statistic, pair: Pair) -> str | None:
    """The limit of what so few records can tell privately. An array's columns mostly have one unit."""
    if not statistic.scaling.is_reliable:
        return f"There are too few records to estimate a scale privately at this epsilon, {_DECLARE}"
    if not statistic.scaling.by_column and (pair.x.columns or pair.y.columns):
        return (
            "The records are too few for a private scale in each column. All the columns get the same scale, "
            f"{_DECLARE}"
        )
    return None


def outline(pair: Pair, unscaled: Statistic, resources: Resources, power: Callable[[], Any]) -> Outline:
    options, unknown = unscaled.options, any(unscaled.unknown_scales)
    statistic = unscaled.with_scales(1.0) if unknown else unscaled
    tested, cost, notes = [pair.x.rows, pair.y.rows], Cost(), list(statistic.notes)
    for side in (shuffle_cost(Shape(rows.count, rows.width), resources) for rows in tested):
        if options.size is not None:
            cost += side
        if unknown:
            cost += Cost(-(-side.tasks // 2), 1, side.core_seconds / 4, side.bytes_read - side.bytes_shuffled)
    if options.size is not None:
        if any(rows.count < size for rows, size in zip(tested, options.size, strict=True)):
            notes.append(
                "A sample seems smaller than size. It would be padded, which voids the false-alarm rate."
            )
        tested = [Shape(size, rows.width) for rows, size in zip(tested, options.size, strict=True)]
    cost += statistic.cost(tested[0], tested[1], resources)
    if options.explain_epsilon is not None and not options.per_column:
        cost += statistic.by_column().cost(tested[0], tested[1], resources)
    if statistic.scaling.is_reliable and (caution := scaling_caution(statistic, pair)):
        notes.append(caution)
    if options.metric is not None:
        notes.append("The model of power covers the kernel tests only, and a metric's time is rough.")
    if options.device != "cpu":
        notes.append("The time is the CPU's: there is no model of a GPU. A plan does not look for one.")
    sensitivity = noise_scale = None
    if options.guarantee is not None:
        bound, moves = statistic.sensitivity(resources), 1 + pair.may_change_sides
        sensitivity = moves * float(bound.delta.max())
        noise_scale = moves * noise_scale_of(statistic, bound)
    return Outline(
        rows=list(options.design.sizes(statistic.n, statistic.m)),
        columns=[len(names) for names in statistic.names],
        cost=cost,
        method=statistic.method or statistic.name,
        n_statistics=statistic.count,
        sensitivity=sensitivity,
        noise_scale=noise_scale,
        n_features=list(statistic.n_features),
        permutations=statistic.permutations,
        n_permutations=statistic.n_permutations,
        notes=notes,
        memory_advice=statistic.memory_advice,
        power=power,
    )
