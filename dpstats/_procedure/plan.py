"""The plan of one test on one engine, from shapes alone."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dpstats._data.arrays.inputs import as_sample
from dpstats._execution.engine import Engine, Resources
from dpstats._execution.rows import BLOCK_BYTES, Rows, Shape
from dpstats._options import Options
from dpstats._privacy.privatizer import decision_noise_scale
from dpstats._procedure.inputs import pair_of
from dpstats._statistics.cost import Cost, amount, shortfalls, shuffle_cost
from dpstats._statistics.statistic import Statistic

if TYPE_CHECKING:
    from dpstats._power.drift import DriftSummary
    from dpstats._power.summary import PowerSummary

_CELL_SECONDS = 30e-9  # To read one cell of a table, and stage it.


@dataclass(frozen=True)
class Plan:
    """For the operator: it shows sizes that a release may withhold."""

    test: str
    rows: list[int]
    columns: list[int]
    method: str
    n_features: list[int]
    permutations: str
    n_permutations: int
    n_statistics: int
    tasks: int
    workers: int
    memory_per_worker: int  # Bytes, as are the next six.
    memory_limit: int
    driver_memory: int
    scratch: int
    scratch_free: int | None
    bytes_read: int
    bytes_shuffled: int
    core_seconds: float
    seconds: float
    sensitivity: float | None
    noise: str | None
    noise_scale: float | None
    refusals: list[str]
    notes: list[str]
    _statistic: Statistic = field(repr=False)

    @cached_property
    def power(self) -> "PowerSummary | DriftSummary | None":
        """None where the test is not private, or has no model. It takes longer than all the rest."""
        from dpstats._power.summary import summarize_power

        return summarize_power(self._statistic)

    @property
    def fits(self) -> bool:
        return not self.refusals

    def to_dict(self) -> dict[str, Any]:
        facts = {one.name: getattr(self, one.name) for one in fields(self) if one.repr}
        return {**facts, "power": self.power and asdict(self.power), "fits": self.fits}

    def __str__(self) -> str:
        features = f" ({' × '.join(map(str, self.n_features))})" if self.n_features else ""
        free = "" if self.scratch_free is None else f", of {amount(self.scratch_free)} free"
        noise = "none: without --epsilon the test is not private"
        if self.noise is not None:
            noise = f"{self.noise}, of scale {self.noise_scale:.3g} (sensitivity {self.sensitivity:.3g})"
        compared = f"{self.n_permutations:,} {self.permutations} permutations"
        if self.permutations == "no":
            compared = f"{self.n_statistics:,} score{'s' if self.n_statistics > 1 else ''}, no permutations"
        lines = {
            "Method": f"{self.method}{features}, {compared}",
            "Tasks": f"{self.tasks:,}, on {self.workers:,} worker{'s' * (self.workers > 1)}",
            "Memory": f"{amount(self.memory_per_worker)} per worker, of {amount(self.memory_limit)}",
            "Scratch": f"{amount(self.scratch)}{free}",
            "Traffic": f"{amount(self.bytes_read)} read, {amount(self.bytes_shuffled)} shuffled",
            "Time": f"about {_duration(self.seconds)}, start-up aside",
            "Noise": noise,
        }
        if self.power is not None:
            lines["Power"] = str(self.power).replace("\n", "\n" + " " * 16)
        title = (
            f"{self.test.upper()} of {' + '.join(f'{count:,}' for count in self.rows)} rows, "
            f"{' + '.join(f'{count:,}' for count in self.columns)} column{'s' * (self.columns != [1])}"
        )
        body = [f"  {name + ':':<14}{text}" for name, text in lines.items()]
        body += [f"  {'Warning:':<14}{text}" for text in (self.power.warnings if self.power else ())]
        return "\n".join([title, *body, *(f"  {'Note:':<14}{note}" for note in self.notes)])


def plan(
    kind: type[Statistic],
    options: Options,
    x: Any,
    y: Any,
    engine: Engine,
    staged_cells: int,
    notes: Sequence[str],
) -> Plan:
    """Starts no cluster of our own; a user's is asked for its size."""
    presence, notes = options.protects_presence, list(notes)
    x, y = as_sample(x, "x", may_be_empty=presence), as_sample(y, "y", may_be_empty=presence)
    pair = pair_of(x, y, options)
    tested = [pair.x.rows, pair.y.rows]
    if options.size is not None:
        if any(rows.count < size for rows, size in zip(tested, options.size, strict=True)):
            notes.append(
                "A sample seems smaller than size. It would be padded, which voids the false-alarm rate."
            )
        tested = [Shape(size, rows.width) for rows, size in zip(tested, options.size, strict=True)]
    unscaled, resources = kind.of(pair, options), engine.resources()
    statistic = (
        unscaled.with_scales(np.ones(unscaled.private_scales)) if unscaled.private_scales else unscaled
    )
    cost = _preparation(unscaled, (x.rows, y.rows), staged_cells, resources)
    cost += statistic.cost(tested[0], tested[1], resources)
    if options.explain_epsilon is not None and not options.per_column:
        cost += statistic.by_column().cost(tested[0], tested[1], resources)
    if options.unit is not None:
        notes.append("Every row is counted as a person. Fewer people take less time, and get more noise.")
    notes += statistic.notes
    if options.metric is not None:
        notes.append("The model of power covers the kernel tests only, and a metric's time is rough.")
    if options.device != "cpu":
        notes.append("The time is the CPU's: there is no model of a GPU. A plan does not look for one.")
    sensitivity = noise = noise_scale = None
    if options.guarantee is not None:
        bound, budget = statistic.sensitivity(resources), options.split(unscaled.private_scales > 0).decision
        sensitivity = float(bound.delta.max())
        noise = "Laplace" if options.guarantee.renyi_order is None else "Gaussian"
        noise_scale = decision_noise_scale(float(bound.decision.max()), budget)
        noise_scale /= 1 if options.permutes else 2  # One score is compared with a constant.
    room = engine.scratch_room()
    return Plan(
        test=options.test,
        rows=list(options.design.sizes(statistic.n, statistic.m)),
        columns=[len(names) for names in statistic.names],
        method=statistic.method or statistic.name,
        n_features=list(statistic.n_features),
        permutations=statistic.permutations,
        n_permutations=statistic.n_permutations,
        n_statistics=statistic.count,
        tasks=cost.tasks,
        workers=resources.slots,
        memory_per_worker=cost.worker_bytes(resources),
        memory_limit=resources.memory,
        driver_memory=cost.driver_bytes,
        scratch=cost.scratch_bytes,
        scratch_free=room,
        bytes_read=cost.bytes_read,
        bytes_shuffled=cost.bytes_shuffled,
        core_seconds=cost.core_seconds,
        seconds=cost.seconds(resources, engine),
        sensitivity=sensitivity,
        noise=noise,
        noise_scale=noise_scale,
        refusals=shortfalls(cost, resources, room, statistic.memory_advice),
        notes=notes,
        _statistic=unscaled,
    )


def _preparation(
    statistic: Statistic, sides: Sequence[Rows], staged_cells: int, resources: Resources
) -> Cost:
    """Staging tables, gathering people, and a pass for the scales."""
    cost = Cost()
    if size := 8 * staged_cells:
        cost += Cost(-(-size // BLOCK_BYTES), 1, staged_cells * _CELL_SECONDS, size, 0, size)
    for side in (shuffle_cost(Shape(rows.count, rows.width), resources) for rows in sides):
        if statistic.options.unit is not None:
            cost += side
        if statistic.options.size is not None:
            cost += side
        if statistic.private_scales:
            cost += Cost(-(-side.tasks // 2), 1, side.core_seconds / 4, side.bytes_read - side.bytes_shuffled)
    return cost


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 0.1):.{int(seconds < 10)}f} s"
