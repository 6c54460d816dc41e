"""The dates of a night's baseline and history."""

import datetime

from dpstats._hypotheses.anomaly.lookback import Lookback


def days(*numbers):
    """Day 0 is a Monday."""
    return tuple(datetime.date(2026, 1, 5) + datetime.timedelta(number) for number in numbers)


def window(day, dates, faults=(), alarms=(), **options):
    return Lookback.of(*days(day), days(*dates), days(*faults), days(*alarms), **options)


def history(found):
    return tuple(one.day for one in found.history)


def test_the_29th_date_is_the_first_to_be_tested():
    assert [window(day, range(day + 1)).learning for day in range(30)] == [*range(28, 0, -1), 0, 0]
    assert window(0, []).learning == window(0, range(300)).learning == 28


def test_a_baseline_is_the_same_weekday_and_each_past_date_keeps_its_own():
    found = window(200, range(300))
    assert found.tonight.baseline == days(172, 179, 186, 193)
    assert history(found) == days(*range(109, 200))
    assert found.history[0] == window(109, range(110)).tonight
    assert found.dates == days(*range(81, 201))


def test_the_options_set_both_lengths():
    found = window(200, range(300), baseline_weeks=2, history_days=30)
    assert (found.tonight.baseline, history(found)) == (days(186, 193), days(*range(170, 200)))


def test_faults_leave_the_history_and_every_baseline():
    found = window(200, range(201), faults=[*range(150, 195), 200])
    assert found.tonight.baseline == days(123, 130, 137, 144)
    assert not set(found.dates) & set(days(*range(150, 195)))
    assert not found.learning


def test_a_later_date_is_history_only_if_it_raised_an_alarm_that_still_stands():
    found = window(100, range(300), faults=[104], alarms=[50, 100, 103, 104, 191, 192])
    assert history(found) == days(*range(9, 100), 103, 191)
    assert window(20, range(300), alarms=range(21, 60)).learning == 8


def test_weekday_tables_weekly_tables_and_pauses_are_all_tested():
    weekdays = [day for day in range(200) if day % 7 < 5]
    assert [day for day in weekdays if not window(day, weekdays).learning] == weekdays[26:]
    assert window(103, weekdays).tonight.baseline == days(92, 93, 94, 95)  # The first Saturday ever.
    weekly = range(0, 400, 7)
    assert [day for day in weekly if not window(day, weekly).learning] == list(weekly[22:])
    resumed = window(400, range(100))
    assert (resumed.learning, history(resumed)) == (0, days(*range(79, 100)))
    assert resumed.tonight.baseline == days(96, 97, 98, 99)
