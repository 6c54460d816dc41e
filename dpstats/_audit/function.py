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
from dpstats._audit.mechanism import audit_mechanism
from dpstats._audit.named_function import NamedFunction
from dpstats._audit.options import DEFAULT_RUNS, FunctionOptions, check_function_options, check_mechanism
from dpstats._audit.outputs.cautions import never_recurs
from dpstats._audit.result import AuditResult, Counted, Method, conclude
from dpstats._audit.running import Mechanism, Runner
from dpstats._docstrings import documented
from dpstats._execution.blas import single_threaded_blas
from dpstats._execution.engine import Engine
from dpstats._execution.threads import ThreadEngine
from dpstats.errors import OptionError, RunError

_SEARCH_SHARE = 0.25
_LEARNING_SHARE = 0.3  # Of the rest.
_FIRST_RUNS, _FIRST_SHARE = 16, 0.1
_FEWEST_SEARCH_RUNS = 8


@documented(audit_mechanism)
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

    The audit searches for the neighbour that leaks most, and its confidence covers that search. It can refute
    a claim, but never prove one. The result is not private, so `data` should be made up.

    Parameters
    ----------
    mechanism : callable or str
        ``mechanism(data)`` returns one run, of any form that `audit_mechanism` takes. The text "module:name"
        is imported wherever it runs. Runs must be independent, so on a cluster make an unseeded generator
        inside the function.
    data : object
        One input: a number, or a list, array or dict of numbers. With `unit` it is a data frame, and with a
        list of `neighbours` it can be anything.
    runs : int, default 100_000
        The runs a side, at least 10. There are twice this many in all, with the search and the learning.
    neighbours : {"one", "all", "records"} or list, default "one"
        With "one", one entry moves by up to 1; of a long input, 16 entries are tried. With "all", each entry
        may move. With "records", one record is added or removed. A list holds inputs, each a neighbour of
        `data`. Whole numbers stay whole.
    bounds : tuple, optional
        ``(low, high)``, which no neighbour leaves. Each end is a number, or one for each value of a record.
        "records" needs it.
    unit : str, optional
        The column of a data frame that identifies a person. A neighbour then adds or removes one person, so
        `neighbours` and `bounds` are refused.
    batched : bool, default False
        Call ``mechanism(data, count)``, which returns that many runs. That is far quicker.

    Returns
    -------
    AuditResult
        The bound, the verdict, and the pair of inputs and the event behind them.

    Raises
    ------
    RunError
        If the mechanism raises an exception, or its runs repeat one another.

    Examples
    --------
    This sum claims ε = 1, but counts its last entry five times. The audit finds that entry by itself:

    >>> import numpy as np
    >>> import dpstats
    >>> def total(data, count):
    ...     noise = np.random.default_rng().laplace(size=count)
    ...     return (sum(data) + 4 * data[-1] + noise).round()
    >>> result = dpstats.audit_function(total, [1, 1, 1], claimed_epsilon=1, runs=10_000, batched=True)
    >>> result.verdict, result.pair
    ('violated', ([1, 1, 1], [1, 1, ...]))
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
