"""`audit_function`: search for the worst neighbour, learn an event, and count it on fresh runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._audit.bound import Count, limits_bound, odds_bound
from dpstats._audit.claims import Claim
from dpstats._audit.evidence import log_evalues, nested
from dpstats._audit.learning.events import Event, choose_event, most_learning_runs
from dpstats._audit.named_function import NamedFunction
from dpstats._audit.options import DEFAULT_RUNS, FunctionOptions, check_function_options, check_mechanism
from dpstats._audit.outputs.cautions import never_recurs
from dpstats._audit.result import AuditResult, Counted, Method, conclude
from dpstats._audit.running import Mechanism, Runner
from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.engine import Engine
from dpstats._execution.threads import ThreadEngine
from dpstats.errors import OptionError, RunError

_SEARCH_SHARE = 0.25
_LEARNING_SHARE = 0.3  # Of the rest.
_FIRST_RUNS, _FIRST_SHARE = 16, 0.1
_FEWEST_SEARCH_RUNS = 8


def audit_function(
    mechanism: Callable[..., Any] | str | NamedFunction,
    data: Any,
    *,
    claimed_epsilon: float | None = None,
    claimed_rho: float | None = None,
    claimed_mu: float | None = None,
    renyi_order: float | None = None,
    delta: float = 0.0,
    confidence: float = 0.95,
    runs: int = DEFAULT_RUNS,
    neighbours: str | Sequence[Any] = "one",
    bounds: Any = None,
    unit: str | None = None,
    batched: bool = False,
    low_bits: bool = True,
    seed: int | None = None,
    engine: Engine | None = None,
) -> AuditResult:
    """Run a mechanism on `data` and its neighbours, and bound its privacy loss from below.

    A mechanism that keeps its claim is reported as `violated` with probability at most `1 - confidence`,
    search included. The result is not private, so `data` should be made up.

    Args:
        mechanism: Called as `mechanism(data)`, and returns one run. The text "module:name" is imported
            wherever it runs.
        data: One input. A data frame needs a `unit`, or a list of neighbours.
        claimed_epsilon, claimed_rho, claimed_mu, renyi_order, delta, confidence, low_bits: As for
            `audit_mechanism`.
        runs: The runs a side. There are twice this many in all, with the search and the learning.
        neighbours: "one" (one entry moves by up to 1), "all" (each may), "records" (one is added or removed),
            or a list of inputs, each a neighbour of `data`.
        bounds: `(low, high)`, the range of the values. "records" needs it.
        unit: If `data` is a data frame: the column that identifies a person. A neighbour adds or removes one.
        batched: The mechanism is called as `mechanism(data, count)`, and returns that many runs.
        seed: Fixes the audit's own choices, but not the mechanism's noise.
        engine: Where the mechanism runs. By default, on threads.
    """
    check_mechanism(mechanism)
    options = check_function_options(
        data,
        claimed_epsilon=claimed_epsilon,
        claimed_rho=claimed_rho,
        claimed_mu=claimed_mu,
        renyi_order=renyi_order,
        delta=delta,
        confidence=confidence,
        runs=runs,
        neighbours=neighbours,
        bounds=bounds,
        unit=unit,
        batched=batched,
        low_bits=low_bits,
        seed=seed,
    )
    if not isinstance(engine, Engine | None):
        raise OptionError("engine must be a ThreadEngine, a DaskEngine or a SparkEngine.")
    claim, runs, rng = options.claim, options.runs, np.random.default_rng(seed)
    people = options.people
    data, keys = (people.data, people.keys) if people else (data, None)
    runner = Runner(Mechanism(mechanism, options.batched, keys), engine or ThreadEngine())

    # A few runs show how large an output is, and fail early if the mechanism does.
    first = min(_FIRST_RUNS, int(_FIRST_SHARE * runs))
    runner.draw("first runs", [data], first)
    notes: list[str] = []
    if people:
        runnable, notes = _runnable(runner, people.neighbours)
        notes += people.notes
        options = replace(options, neighbours=runnable)
    with single_threaded_blas():
        neighbour, searched = _search(runner, data, options, rng)
        left = runs - min(math.ceil(_SEARCH_SHARE * runs), math.ceil(searched / 2))
        learning = max(2, min(most_learning_runs(runner.width), int(_LEARNING_SHARE * left)))
        a, b = runner.draw("learning", [data, neighbour], learning)
        events = choose_event(a, b, claim, rng, options.low_bits).events
    opaque = never_recurs(a)
    parts = [] if claim.figure is None else nested(events[0], a, b)
    del a, b

    counting, error = left - learning - math.ceil(first / 2), (1 - confidence) / 2
    methods = [_tighter_method(event, counting, claim, error) for event in events]
    hits = runner.count([data, neighbour], counting, [*events, *(part for part, _ in parts)]).T.tolist()
    hits, of_parts = hits[: len(events)], hits[len(events) :]
    counted = [
        Counted(
            event.description, Count(on_a, counting), Count(on_b, counting), event.cut.likelier_on_a, method
        )
        for event, (on_a, on_b), method in zip(events, hits, methods, strict=True)
    ]
    # The least share that is counted at any size, for the advice on how many runs would do.
    share = (1 - _SEARCH_SHARE * bool(searched)) * (1 - _LEARNING_SHARE) - _FIRST_SHARE
    result = conclude(counted, claim, confidence, error, share, (data, neighbour), opaque)
    words = next(words for words, one in people.neighbours.items() if one is neighbour) if people else None
    evidence = _evidence(claim, parts, of_parts, counting)
    return replace(result, neighbour=words, notes=(*result.notes, *notes), evidence=evidence)


def _evidence(
    claim: Claim, parts: list[tuple[Event, float]], hits: list[list[int]], runs: int
) -> tuple[float, ...]:
    """The logarithm of each bet's e-value."""
    found: list[float] = []
    for (part, expected), (on_a, on_b) in zip(parts, hits, strict=True):
        likelier, rarer = (on_a, on_b) if part.cut.likelier_on_a else (on_b, on_a)
        found += log_evalues(claim, expected, likelier, rarer, runs)
    return tuple(found)


def _runnable(runner: Runner, neighbours: dict[str, Any]) -> tuple[list[Any], list[str]]:
    """The tables on which the mechanism runs, and a note for each other one, which it may never be given."""
    kept, notes, failure = [], [], None
    for words, neighbour in neighbours.items():
        try:
            runner.draw("first runs", [neighbour], 1)
            kept.append(neighbour)
        except RunError as error:
            failure = error
            notes.append(
                f"The mechanism failed where {words}. If real data can be so, that failure is a leak."
            )
    if failure and not kept:
        raise failure
    return kept, notes


def _search(runner: Runner, data: Any, options: FunctionOptions, rng: np.random.Generator) -> tuple[Any, int]:
    """Successive halving. Gives the neighbour that promises most, and the runs that it took to find."""
    candidates, claim, budget = options.neighbours, options.claim, 2 * _SEARCH_SHARE * options.runs
    rounds, spent = math.ceil(math.log2(len(candidates))), 0
    merits = np.zeros((len(candidates), 2))  # From the values alone, and from the best event of all.
    alive = list(range(len(candidates)))
    for done in range(rounds):
        allowed = min((budget - spent) / (rounds - done), 2 * most_learning_runs(runner.width))
        each = max(_FEWEST_SEARCH_RUNS, int(allowed / (len(alive) + 1)))
        base, *others = runner.draw("searching", [data, *(candidates[index] for index in alive)], each)
        spent += each * (len(alive) + 1)
        for index, other in zip(alive, others, strict=True):
            choice = choose_event(base, other, claim, rng, options.low_bits, quick=True)
            # Earlier rounds had about half the runs of each candidate, and so count for half.
            found = np.array([choice.of_values.cut.promise, choice.events[0].cut.promise])
            merits[index] = (merits[index] + 2 * found) / 3 if done else found
        # A leak in the values matters more than any in the low bits, and must not be hidden behind one.
        limit = math.inf if claim.figure is None else claim.figure
        alive.sort(key=lambda index: (merits[index, 0] > limit, merits[index, 1]), reverse=True)
        alive = alive[: math.ceil(len(alive) / 2)]
    return candidates[alive[0]], spent


def _tighter_method(event: Event, runs: int, claim: Claim, error: float) -> Method:
    """Whichever would give more if the event kept the rates that it had in learning."""
    if type(claim) is not Claim:
        return limits_bound
    likelier, rarer = (
        Count(one.hits * runs // one.runs, runs) for one in (event.cut.likelier, event.cut.rarer)
    )
    return max((limits_bound, odds_bound), key=lambda method: method(likelier, rarer, claim, error))
