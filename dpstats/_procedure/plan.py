"""The plan of one test on one engine, from shapes alone."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any, Self

from dpstats._data.sample import Sample
from dpstats._execution.engine import Engine
from dpstats._execution.rows import BLOCK_BYTES, Shape
from dpstats._options import Options
from dpstats._privacy.privatizer import score_noise
from dpstats._statistics.cost import Cost, amount, shortfalls, shuffle_cost

_CELL_SECONDS = 30e-9  # To read one cell of a table, and stage it.


@dataclass(frozen=True)
class Detectable:
    """The smallest effect that a test finds four times in five. An effect of None is out of reach."""

    records: tuple[int, int]
    measure: str  # "share" of records that changed, or "shift" of every column in scales.
    effect: float | None
    segments: int = 0
    effect_in_segment: float | None = None


@dataclass(frozen=True)
class Outline:
    """What a test can say of its own work from shapes alone."""

    rows: list[int]
    columns: list[int]
    cost: Cost
    method: str
    sensitivity: float | None
    noise_scale: float | None
    n_statistics: int = 1
    n_features: list[int] = field(default_factory=list)
    permutations: str = "no"
    n_permutations: int = 0
    notes: Sequence[str] = ()  # What it had to guess.
    memory_advice: str = "Use fewer or larger workers, smaller Zarr chunks, or fewer columns."
    power: Callable[[], Any] = lambda: None  # Gives a dataclass with `warnings` and a text.
    counts_people: bool = False  # Its cost and its power already allow for a unit.

    @classmethod
    def of_scores(
        cls,
        options: Options,
        rows: list[int],
        columns: list[int],
        cost: Cost,
        sensitivity: float = 1,
        **more: Any,
    ) -> Self:
        if options.guarantee is None:
            more.pop("power", None)
            return cls(rows, columns, cost, options.test, None, None, **more)
        scale, _ = score_noise(sensitivity, options.split().decision, float(options.alpha) / 2)
        return cls(rows, columns, cost, options.test, sensitivity, scale, **more)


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
    _power: Callable[[], Any] = field(repr=False)

    @cached_property
    def power(self) -> Any:
        """None where the test is not private, or has no model. It takes longer than all the rest."""
        return self._power()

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
    options: Options,
    outline: Outline,
    samples: Sequence[Sample],
    engine: Engine,
    staged_cells: int,
    notes: Sequence[str],
) -> Plan:
    """Starts no cluster of our own; a user's is asked for its size."""
    resources, room, cost, notes = engine.resources(), engine.scratch_room(), Cost(), list(notes)
    if size := 8 * staged_cells:
        cost += Cost(-(-size // BLOCK_BYTES), 1, staged_cells * _CELL_SECONDS, size, 0, size)
    power = outline.power
    if options.unit is not None and not outline.counts_people:
        notes.append("Every row is counted as a person. Fewer people take less time, and get more noise.")
        if getattr(options, "size", None) is None:
            notes.append("Its power depends on the number of people, and a plan reads no rows to count them.")
            power = Outline.power
        for sample in samples:
            cost += shuffle_cost(Shape(sample.rows.count, sample.rows.width), resources)
    cost += outline.cost
    guarantee = options.guarantee
    return Plan(
        test=options.test,
        rows=outline.rows,
        columns=outline.columns,
        method=outline.method,
        n_features=outline.n_features,
        permutations=outline.permutations,
        n_permutations=outline.n_permutations,
        n_statistics=outline.n_statistics,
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
        sensitivity=outline.sensitivity,
        noise=None if guarantee is None else "Laplace" if guarantee.renyi_order is None else "Gaussian",
        noise_scale=outline.noise_scale,
        refusals=shortfalls(cost, resources, room, outline.memory_advice),
        notes=[*notes, *outline.notes],
        _power=power,
    )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 0.1):.{int(seconds < 10)}f} s"
