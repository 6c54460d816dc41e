"""The plan of one test on one engine."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dpstats.extension import (
    BLOCK_BYTES,
    Cost,
    Engine,
    Pair,
    Plan,
    Resources,
    amount,
    as_sample,
    decision_noise_scale,
    estimate,
    estimate_metric,
    pair_up,
    shortfalls,
    shuffle_cost,
)
from dpstats_jobs._preflight.outline import Outline, Shape
from dpstats_jobs._preflight.prospects import Prospects, prospects

_CELL_SECONDS = 30e-9  # To read one cell of a table, and stage it.


@dataclass(frozen=True)
class Forecast:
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
    power: Prospects | None
    refusals: list[str]
    notes: list[str]

    @property
    def fits(self) -> bool:
        return not self.refusals

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "fits": self.fits}

    def __str__(self) -> str:
        features = f" ({' × '.join(map(str, self.n_features))})" if self.n_features else ""
        free = "" if self.scratch_free is None else f", of {amount(self.scratch_free)} free"
        noise = "none: without --epsilon the test is not private"
        if self.noise is not None:
            noise = f"{self.noise}, of scale {self.noise_scale:.3g} (sensitivity {self.sensitivity:.3g})"
        lines = {
            "Method": f"{self.method}{features}, {self.n_permutations:,} {self.permutations} permutations",
            "Tasks": f"{self.tasks:,}, on {self.workers:,} worker{'s' * (self.workers > 1)}",
            "Memory": f"{amount(self.memory_per_worker)} per worker, of {amount(self.memory_limit)}",
            "Scratch": f"{amount(self.scratch)}{free}",
            "Traffic": f"{amount(self.bytes_read)} read, {amount(self.bytes_shuffled)} shuffled",
            "Time": f"about {_duration(self.seconds)}, start-up aside",
            "Noise": noise,
        }
        if self.power is not None:
            lines["Power"] = str(self.power)
        title = (
            f"{self.test.upper()} of {' + '.join(f'{count:,}' for count in self.rows)} rows, "
            f"{' + '.join(f'{count:,}' for count in self.columns)} column{'s' * (self.columns != [1])}"
        )
        body = [f"  {name + ':':<14}{text}" for name, text in lines.items()]
        body += [f"  {'Warning:':<14}{text}" for text in (self.power.warnings if self.power else ())]
        return "\n".join([title, *body, *(f"  {'Note:':<14}{note}" for note in self.notes)])


def forecast(outline: Outline, engine: Engine) -> Forecast:
    """Starts no cluster of our own; a user's is asked for its size."""
    options, notes = outline.options, list(outline.notes)
    x, y = as_sample(outline.x, "x"), as_sample(outline.y, "y")
    pair = pair_up(x, y, options.test == "hsic", options.unit)
    plan, resources = Plan.of(pair, options), engine.resources()
    private_scales = plan.estimates_scales and options.metric is None
    cost, power = _preparation(outline, plan, resources), None if options.metric else prospects(plan)
    plan = plan.with_scales(np.ones(sum(map(len, plan.unknown_scales))))
    if options.unit is not None:
        notes.append("Every row is counted as a person. Fewer people take less time, and get more noise.")
    if options.metric is None:
        statistics, bound = _estimate_kernels(pair, plan, resources)
    else:
        statistics, bound = estimate_metric(pair, options, resources)
        notes.append("The model of power covers the kernel tests only, and a metric's time is rough.")
    cost += statistics
    sensitivity = noise = noise_scale = None
    if options.guarantee is not None:
        sensitivity = bound
        noise = "Laplace" if options.guarantee.renyi_order is None else "Gaussian"
        noise_scale = decision_noise_scale(sensitivity, options.decision_guarantee(private_scales))
    room = engine.scratch_room()
    return Forecast(
        test=options.test,
        rows=[plan.n] if pair.paired else [plan.n, plan.m],
        columns=[len(names) for names in plan.names],
        method=options.metric or plan.method,
        n_features=[] if options.metric else list(plan.n_features),
        permutations=plan.permutations,
        n_permutations=plan.n_permutations,
        n_statistics=plan.n_statistics,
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
        power=power,
        refusals=shortfalls(cost, resources, room),
        notes=notes,
    )


def _estimate_kernels(pair: Pair, plan: Plan, resources: Resources) -> tuple[Cost, float]:
    """The cost of the statistics, and their largest sensitivity."""
    options, scheme = plan.options, plan.scheme(resources)
    cost = estimate(plan, scheme, options.per_column, pair.x.rows, pair.y.rows)
    if options.explain_epsilon is not None and not options.per_column:
        cost += estimate(plan, plan.scheme(resources, observed_only=True), True, pair.x.rows, pair.y.rows)
    return cost, float(plan.sensitivity(scheme, plan.kernels(options.per_column)).delta.max())


def _preparation(outline: Outline, plan: Plan, resources: Resources) -> Cost:
    """Staging tables, gathering people, and a pass for the scales."""
    cost, sides = Cost(), (outline.x.rows, outline.y.rows)
    if size := 8 * outline.staged_cells:
        cost += Cost(-(-size // BLOCK_BYTES), 1, outline.staged_cells * _CELL_SECONDS, size, 0, size)
    for side in (shuffle_cost(Shape(rows.count, rows.width), resources) for rows in sides):
        if plan.options.unit is not None:
            cost += side
        if plan.estimates_scales and plan.options.metric is None:
            cost += Cost(-(-side.tasks // 2), 1, side.core_seconds / 4, side.bytes_read - side.bytes_shuffled)
    return cost


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 0.1):.{int(seconds < 10)}f} s"
