"""Running a mechanism on an engine, in blocks that are either kept or only counted."""

import copy
import io
import itertools
import pickle
import pkgutil
import random
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dpstats._audit.learning.events import Event
from dpstats._audit.named_function import NamedFunction
from dpstats._audit.outputs.repeats import Fingerprints
from dpstats._audit.outputs.runs import Runs, read_runs
from dpstats._execution.engine import Engine
from dpstats._execution.progress import progress_bar
from dpstats._execution.work import Sums, Work
from dpstats.errors import DataError, DPStatsError, OptionError, RunError

_MOST_TASKS = 256
_TASK_RUNS = {False: 1024, True: 2**15}  # The fewest of each input, by whether the mechanism is batched.
_BLOCK_CELLS = 2**18
_UNCHANGING = (float, int, str, bytes, type(None), np.number, np.bool_)
_COPIED_GENERATOR = (
    "{} holds a random generator. Every {} would get a copy, and they would repeat one another, so no bound "
    "would be valid. Make an unseeded generator inside the function."
)


@dataclass(frozen=True)
class Mechanism:
    function: Callable[..., Any] | str | NamedFunction
    batched: bool
    keys: tuple[str, ...] | None = None  # For a table of people: the columns that may be a release's keys.

    @property
    def name(self) -> str:
        if isinstance(self.function, str):
            return self.function
        function = getattr(self.function, "func", self.function)  # Of a `partial`.
        return str(getattr(function, "__qualname__", getattr(function, "name", type(function).__name__)))

    def _imported(self, name: str) -> Callable[..., Any]:
        try:
            function = pkgutil.resolve_name(name)
        except (Exception, SystemExit) as error:
            raise OptionError(
                f"The mechanism {self.name} cannot be imported: {type(error).__name__}: {error}. Its module "
                "must be installed, or on PYTHONPATH, wherever it runs."
            ) from error
        if not callable(function):
            raise OptionError(f"The mechanism {self.name} is not a function.")
        return function

    def run(self, data: Any, count: int) -> Runs:
        function = self.function
        if isinstance(function, NamedFunction):
            return function.apply(partial(self._run, data, count))
        return self._run(data, count, self._imported(function) if isinstance(function, str) else function)

    def _run(self, data: Any, count: int, function: Callable[..., Any]) -> Runs:
        # A mechanism may change its input, or fill one buffer again and again. Either would tie runs
        # together.
        fresh = _copier(data)
        try:
            if self.batched:
                outputs = function(fresh(), count)
            else:
                outputs = [_snapshot(function(fresh())) for _ in range(count)]
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = "" if frame.filename == __file__ else f" at {Path(frame.filename).name}:{frame.lineno}"
            at_the_call = isinstance(error, TypeError) and "positional argument" in str(error)
            hint = ". A mechanism takes (data), or with batched (data, count)." if at_the_call else ""
            shown = repr(data) if len(repr(data)) <= 80 else f"{repr(data)[:79]}…"
            shown = shown if self.keys is None else f"a table of {len(data):,} rows"
            raise RunError(
                f"The mechanism {self.name} raised {type(error).__name__}{where}, when called with "
                f"({shown}{f', {count}' if self.batched else ''}): {error}{hint}"
            ) from error
        if self.keys is not None and isinstance(outputs, list):
            from dpstats._audit.people import by_cell

            outputs = [by_cell(one, self.keys) for one in outputs]
        runs = read_runs(outputs, f"The result of {self.name}")
        if runs.count != count:
            raise DataError(
                f"The mechanism {self.name} was asked for {count:,} runs and gave {runs.count:,}. A batched "
                "mechanism returns one run to a row."
            )
        return runs


def _copier(data: Any) -> Callable[[], Any]:
    if isinstance(data, np.ndarray) and data.dtype != object:
        return data.copy
    if type(data) is list and all(isinstance(entry, _UNCHANGING) for entry in data):
        return data.copy
    copied: dict[int, Any] = {}
    copy.deepcopy(data, copied)
    if any(map(_is_generator, copied.values())):
        raise RunError(_COPIED_GENERATOR.format("The input", "run"))
    return lambda: _snapshot(data)


def _is_generator(value: Any) -> bool:
    kinds = np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random
    return isinstance(value, kinds) and not isinstance(value, random.SystemRandom)


def _snapshot(value: Any) -> Any:
    if isinstance(value, _UNCHANGING):
        return value
    if type(value) in (list, tuple):
        return type(value)([part if isinstance(part, _UNCHANGING) else _snapshot(part) for part in value])
    return copy.deepcopy(value)


@dataclass(frozen=True)
class _Order:
    """Every task runs every input, so that workers with the same random numbers give the same outputs."""

    mechanism: Mechanism
    inputs: Sequence[Any]
    runs: int  # Of each input, over all tasks.
    tasks: int
    block: int
    events: Sequence[Event] | None  # None keeps the runs.

    def carry_out(self, index: int) -> Sums:
        share = self.runs // self.tasks + (index < self.runs % self.tasks)
        prints, kept = Fingerprints(), [[] for _ in self.inputs]  # type: Fingerprints, list[list[Runs]]
        hits = np.zeros((len(self.inputs), len(self.events or ())), np.int64)
        for start, (side, data) in itertools.product(range(0, share, self.block), enumerate(self.inputs)):
            runs = self.mechanism.run(data, min(self.block, share - start))
            # Inputs that share their random numbers would show as well, where their outputs are equal.
            prints.add(runs)
            if self.events is None:
                kept[side].append(runs)
            else:
                hits[side] += [event.hits(runs) for event in self.events]
        return {"hits": hits, index: _boxed((prints, kept))}


class _Running(Work):
    """Unlike other work it draws noise, so a task that is run twice gives two results. Only one is added."""

    def __init__(self, label: str, order: _Order, in_process: bool) -> None:
        self.label, self._tasks, self._name = label, order.tasks, order.mechanism.name
        self._order = order if in_process else _pickled(order)

    def __len__(self) -> int:
        return self._tasks

    def run(self, index: int) -> Sums:
        if isinstance(self._order, _Order):
            return self._order.carry_out(index)
        try:
            return self._unpickled(self._order).carry_out(index)
        except DPStatsError as error:  # Returned, since a cluster would log it and wrap it in a traceback.
            return {index: _boxed(copy.copy(error))}

    def _unpickled(self, parcel: bytes) -> _Order:
        try:
            return pickle.loads(parcel)
        except Exception as error:
            raise RunError(
                f"A worker cannot load the audit of {self._name}: {type(error).__name__}: {error}. Install "
                "the driver's modules on every worker."
            ) from None


def _pickled(order: _Order) -> bytes:
    import cloudpickle  # It sends lambdas, and a script's own functions, by value.

    class Inspector(cloudpickle.Pickler):
        """Outputs that seldom vary would not show that a generator was copied."""

        def reducer_override(self, value: Any) -> Any:
            if _is_generator(value):
                raise RunError(_COPIED_GENERATOR.format(f"The mechanism {order.mechanism.name}", "task"))
            return super().reducer_override(value)

    try:
        Inspector(io.BytesIO()).dump(order.mechanism)
        return cloudpickle.dumps(order)
    except RunError:
        raise
    except Exception as error:
        raise OptionError(
            f"The mechanism {order.mechanism.name} or its input cannot be sent to the workers: {error}. Give "
            'its name, as in "reports.noise:count", and each worker will import it.'
        ) from None


def _boxed(value: Any) -> np.ndarray:
    box = np.empty((), object)
    box[()] = value
    return box


def _block_runs(width: int) -> int:
    """Small enough for the processor's cache, but not so short that the calls for each column dominate."""
    return max(4, min(512, 16 * _BLOCK_CELLS // width), min(2**16, _BLOCK_CELLS // width))


class Runner:
    """All the runs of one audit. Raises RunError as soon as some of them repeat others."""

    def __init__(self, mechanism: Mechanism, engine: Engine) -> None:
        self._mechanism, self._engine, self._prints = mechanism, engine, Fingerprints()
        self.width = 1  # The most numbers that an input's runs have taken so far.

    def draw(self, label: str, inputs: Sequence[Any], runs: int) -> list[Runs]:
        """Fresh runs of each input."""
        _, kept = self._total(label, inputs, runs, None)
        drawn = [Runs.join([block for task in kept for block in task[side]]) for side in range(len(inputs))]
        self.width = max(self.width, *(side.width for side in drawn))
        return drawn

    def count(self, inputs: Sequence[Any], runs: int, events: Sequence[Event]) -> np.ndarray:
        """How often each event occurs in fresh runs, with a row for each input."""
        return self._total("counting", inputs, runs, events)[0]

    def _total(
        self, label: str, inputs: Sequence[Any], runs: int, events: Sequence[Event] | None
    ) -> tuple[np.ndarray, list[list[list[Runs]]]]:
        engine, block = self._engine, _block_runs(self.width)
        tasks = max(1, min(_MOST_TASKS, runs // min(block, _TASK_RUNS[self._mechanism.batched])))
        work = _Running(label, _Order(self._mechanism, inputs, runs, tasks, block, events), engine.in_process)
        with progress_bar(label, tasks, engine.progress) as advance:
            sums = engine.total(work, range(tasks), advance)
        kept = []
        for index in range(tasks):
            if isinstance(outcome := sums[index][()], DPStatsError):
                raise outcome
            self._prints.merge(outcome[0])
            kept.append(outcome[1])
        if self._prints.has_repeats():
            raise RunError(
                f"The runs of {self._mechanism.name} repeat one another, so they are not independent and no "
                "bound would be valid. Its random numbers come from a fixed seed, or from a generator that "
                "was copied to each worker. Make an unseeded generator inside the function."
            )
        return sums["hits"], kept
