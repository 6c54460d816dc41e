"""What `plan` says of the nights to come: a watch that lacks its baseline, and a job that runs dry."""

from dataclasses import replace
from datetime import date, timedelta

from dpstats._privacy.policy import Watched
from dpstats.extension import TESTS
from dpstats_jobs._checks.asking import recent_side
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.workload import Workload
from dpstats_jobs._config.datasets import Side
from dpstats_jobs._inputs.messages import in_check
from dpstats_jobs._inputs.opening import has_arrived, open_checks
from dpstats_jobs._jobfile.draft import alarm_price
from dpstats_jobs._run.preview import NightPreview

_YEAR = 365  # Nights.


def without_baselines(night: NightPreview, or_yesterday: bool) -> dict[Check, Workload]:
    """The watched checks that lack dates, as they will be once every date is there."""
    found: dict[Check, Workload] = {}
    days = [night.date, night.date - timedelta(1)] if or_yesterday else [night.date]
    for check in night.missing:
        if check.asking.price is None:
            continue
        dated = [side.dataset for side in check.sides if side.dataset.dated]
        for day in (day + timedelta(recent_side(check.sides).days[1]) for day in days):
            if all(has_arrived(dataset, day) for dataset in dated):
                full = replace(check, sides=tuple(_repeating(side, day) for side in check.sides))
                sides = open_checks([full], day)[full]
                with in_check(check.name):
                    work = full.workload(sides)
                assert work is not None
                note = f"Some of its dates have not arrived. Each is taken to be as large as {day}."
                found[check] = replace(work, notes=(note, *work.notes))
                break
    return found


def _repeating(side: Side, day: date) -> Side:
    return replace(side, chosen=(day,) * len(side.dates(day))) if side.dataset.dated else side


def _can_be_watched(check: Check) -> bool:
    return check.test not in TESTS or Watched in TESTS[check.test].policies


def watch_advice(night: NightPreview) -> list[str]:
    advice = []
    for balance in night.balances:
        budget = balance.account.budget
        names = [
            repr(check.name)
            for check in night.job.checks
            if check.asking.price is None and _can_be_watched(check)
            if any(side.dataset.name == balance.dataset for side in check.sides)
        ]
        # A watch cannot use a partitioned budget.
        if not names or budget.partitioned or balance.nights_left is None or balance.nights_left >= _YEAR:
            continue
        if balance.renews and balance.runs_out is None and balance.nights_a_period is None:
            continue
        steps = f"put watch = true in place of epsilon in {', '.join(names)}"
        if balance.watch is None:
            steps = f"add [watch] with epsilon = {alarm_price(float(budget.epsilon)):g}, and {steps}"
        advice.append(
            f"Run every night, this job uses up the budget of {balance.dataset} within a year. A watch pays "
            f"only for its alarms: {steps}. A watched kernel test needs bounds or scales for its numeric "
            "columns."
        )
    return advice
