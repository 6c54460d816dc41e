"""One night of an anomaly check, up to its scores. Nothing here draws noise or spends a budget."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

from dpstats._data.views import View
from dpstats._hypotheses.anomaly.lookback import Contrast, Lookback
from dpstats._hypotheses.anomaly.test import AnomalyTest
from dpstats._hypotheses.rules.test import RulesTest
from dpstats._privacy.gaps import Gaps
from dpstats._result import learning_in_words
from dpstats.extension import Summary
from dpstats_jobs._config.datasets import Side
from dpstats_jobs._config.dates import LONGEST_REACH_DAYS, today
from dpstats_jobs._config.schedule import days_apart
from dpstats_jobs._inputs.columns import open_sides
from dpstats_jobs._inputs.messages import in_check, in_dataset
from dpstats_jobs._inputs.open_side import OpenSide
from dpstats_jobs._inputs.opening import open_date, require_named_columns
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.schema_changes import SchemaChanges, since_summary
from dpstats_jobs._inputs.series import DateLostError, StoredSeries
from dpstats_jobs._inputs.windows import StillLearning
from dpstats_pipeline.extension import SummaryRequest, Table, each_summary

_UNCHANGED = SchemaChanges()
_WEEK = timedelta(7)
_LONGEST_PAUSE = 63  # Days without data, beyond which a check that is learning looks no further back.


def request_of(test: AnomalyTest, side: Side) -> SummaryRequest:
    filtered, options = side.where.columns if side.where else (), test.options
    left_out = *side.exclude, *filter(None, [side.dataset.date_column]), *filtered
    return SummaryRequest(side.columns, options.unit, side.where, options.by or {}, left_out, test.counting)


def measure(name: str, test: AnomalyTest, side: Side, every: str, past: Past) -> tuple[Summary, CheckInputs]:
    """Raises `StillLearning` if too few dates came before. Tonight's summary is stored all the same."""
    request, (day,) = request_of(test, side), side.dates(past.day)
    with past.engine().workspace() as workspace:
        series = StoredSeries(side, request, past, workspace)
        table = series.open_tonight(day)
        if not series.dates:  # A name that no table has is mistyped. Later, a column may be lost.
            require_named_columns(side.dataset, [table])
            with in_check(name):
                request.counted(table) if test.counting else open_sides(test, [side], [(table,)])
        series.read_tonight(day, table)
        while True:
            lookback = _lookback(name, test, side, every, past, series)
            series.prune(min(lookback.dates[0], min(day, today()) - timedelta(past.days_kept)) - _WEEK)
            if not test.can_judge(lookback):
                raise StillLearning(learning_in_words(lookback.learning))
            series.read((), again=lookback.tonight.baseline)
            with suppress(DateLostError):
                now, history = series.summary(day), _history(test, series, lookback)
                with in_check(name):
                    summary = test.judged(now, lookback, partial(_made, test, series), history)
                changes = _UNCHANGED
                if not test.counting:
                    usual = series.summary(lookback.tonight.baseline[-1])
                    changes = since_summary(side, table, request.unit, usual, now)
                return summary, inputs_of(side, table, request, changes)
            series.read_tonight(day, series.open_tonight(day))


def measure_alone(
    name: str, test: RulesTest, side: Side, every: str, past: Past
) -> tuple[Summary, CheckInputs]:
    """For rules that need no other date. Nothing is stored."""
    request, (day,) = request_of(test, side), side.dates(past.day)
    table = open_date(side.dataset, day, past.sources)
    require_named_columns(side.dataset, [table])
    past.claim(side.dataset, {day: table})
    with in_check(name), in_dataset(side.dataset), past.engine().workspace() as workspace:
        ((_, now),) = each_summary(workspace, {day: table}, request)
    return test.judged(now), inputs_of(side, table, request)


def faults_and_alarms(side: Side, past: Past) -> tuple[set[date], set[date]]:
    """The dates of its data that were acknowledged as faults, and those that raised an alarm."""
    own = [one for one in past.incidents if one.dataset == side.dataset.name]
    closed = [one for one in own if not (one.is_open or one.expected or one.rebased)]
    faults = {bad for one in closed for bad in one.bad_dates}
    faults -= {one.first_date + timedelta(one.lag) for one in own if one not in closed}
    return faults, {one.first_date + timedelta(one.lag) for one in own}


def _lookback(
    name: str, test: AnomalyTest, side: Side, every: str, past: Past, series: StoredSeries
) -> Lookback:
    """From the dates that exist, the incidents and the ledger's decisions, all of which are public."""
    (day,), lag = side.dates(past.day), timedelta(side.days[1])
    faults, alarms = faults_and_alarms(side, past)
    recent = _before(day, max(days_apart(every), 7))
    unjudged = set(recent) - alarms - {one + lag for one in past.decided(name, recent[-1] - lag)}
    depth = test.options.history_days + 7 * test.options.baseline_weeks
    series.read([*_before(day, depth), *(one for one in alarms if 0 < (one - day).days <= depth)])
    while True:
        lookback = test.lookback(day, series.dates, faults, alarms, unjudged)
        is_near = any(0 <= depth - (day - one).days < _LONGEST_PAUSE for one in series.dates)
        if not (lookback.learning and is_near and depth < LONGEST_REACH_DAYS):
            return lookback
        series.read(_before(day - timedelta(depth), _LONGEST_PAUSE))
        depth += _LONGEST_PAUSE


def _before(day: date, days: int) -> list[date]:
    return [day - timedelta(back) for back in range(1, days + 1)]


def _history(test: AnomalyTest, series: StoredSeries, lookback: Lookback) -> Iterator[Gaps]:
    """Each date's gaps as they were on its night, unless an acknowledgement has changed its baseline."""
    stored = series.shelf.load(_label(test), [one.day for one in lookback.history])
    # One weekday after another, so that each summary is loaded once.
    for contrast in sorted(lookback.history, key=lambda one: one.day.weekday()):
        baseline, _, content = stored.pop(contrast.day, b"").partition(b"\n")
        gaps = None
        with suppress(ValueError):
            gaps = Gaps.from_bytes(content) if baseline == _spelled(contrast) else None
        yield gaps or _made(test, series, contrast)


def _made(test: AnomalyTest, series: StoredSeries, contrast: Contrast) -> Gaps:
    baseline = list(map(series.summary, contrast.baseline))
    gaps = test.gaps(series.summary(contrast.day), baseline)
    series.shelf.save(_label(test), contrast.day, b"\n".join([_spelled(contrast), gaps.to_bytes()]))
    return gaps


def _label(test: AnomalyTest) -> str:
    return f"gaps against {test.options.baseline_weeks} weeks"


def _spelled(contrast: Contrast) -> bytes:
    return json.dumps(list(map(str, contrast.baseline))).encode()


def inputs_of(
    side: Side, table: Table, request: SummaryRequest, changes: SchemaChanges = _UNCHANGED
) -> CheckInputs:
    """Tonight's columns and their kinds, for what a decision says of them."""
    names = (name.column if isinstance(name, View) else name for name in request.counted(table))
    present = replace(side, columns=tuple(names))
    opened = replace(OpenSide.of(present, (table,), request.unit, (), changes), side=side, may_be_empty=True)
    with in_dataset(side.dataset):
        (shape,) = opened.selection(opened.declared).shapes()
    return CheckInputs([opened], [shape])
