"""Stored summaries are private and whole, and are made again when they are not."""

import stat

import pytest

from dpstats.errors import RunError
from dpstats_pipeline._summaries import store as storing
from dpstats_pipeline.extension import SummaryRequest, SummaryStore, open_table
from tests.pipeline.summaries.twin import BY, DAYS, counted, expected, visits

REQUEST = SummaryRequest(["cost", "opened"], "member", by=BY)
DAY = DAYS[0]


@pytest.fixture
def table_of(tmp_path):
    def write(day, people=300):
        visits(day, people).to_parquet(tmp_path / f"{day}.parquet", index=False)
        return open_table(tmp_path / f"{day}.parquet")

    return write


@pytest.fixture
def shelf(tmp_path):
    return SummaryStore(tmp_path / "state").shelf("visits", REQUEST)


@pytest.fixture
def made(monkeypatch):
    """The dates whose rows have been read."""
    days, each = [], storing.each_summary
    monkeypatch.setattr(storing, "each_summary", lambda *asked: days.extend(asked[1]) or each(*asked))
    return days


def is_right(summary, people=300):
    return counted(summary) == expected(visits(summary.day, people), summary.day, "member")


def test_a_date_is_read_once_and_kept_privately(workspace, shelf, table_of, made, tmp_path):
    tables = {day: table_of(day) for day in DAYS}
    shelf.make(workspace, {DAY: tables[DAY]})
    fresh, stored = shelf.summaries(workspace, tables), shelf.summaries(workspace, tables)
    assert made == DAYS and shelf.dates() == set(DAYS)
    assert all(is_right(stored[day]) and (stored[day].signs == fresh[day].signs).all() for day in DAYS)
    paths = [tmp_path / "state", *(tmp_path / "state").rglob("*")]
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o700, 0o600}


def test_a_changed_source_is_read_again(workspace, shelf, table_of):
    shelf.make(workspace, {DAY: table_of(DAY)})
    assert is_right(shelf.summaries(workspace, {DAY: table_of(DAY, 200)})[DAY], 200)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "version", "another date"])
def test_a_damaged_summary_is_made_again(workspace, shelf, table_of, made, tmp_path, damage):
    tables = {day: table_of(day) for day in DAYS[:2]}
    shelf.make(workspace, tables)
    path, other = sorted(tmp_path.rglob("*.summary"))
    whole = path.read_bytes()
    path.write_bytes(
        {
            "empty": b"",
            "cut": whole[:-1],
            "flipped": whole[:-9] + bytes([whole[-9] ^ 1]) + whole[-8:],
            "version": whole[:8] + b"\x63" + whole[9:],
            "another date": other.read_bytes(),
        }[damage]
    )
    assert shelf.summaries(workspace, {DAY: None}) == {}
    assert is_right(shelf.summaries(workspace, tables)[DAY])
    assert made == [*tables, DAY]


def test_the_summary_of_a_lost_table_outlives_an_upgrade(workspace, shelf, table_of, tmp_path, monkeypatch):
    shelf.make(workspace, {DAY: table_of(DAY)})
    monkeypatch.setattr("dpstats_pipeline._sources.table.source_digest", lambda package: "later")
    later = SummaryStore(tmp_path / "state").shelf("visits", REQUEST)
    found = later.summaries(workspace, dict.fromkeys(DAYS))
    assert list(found) == [DAY] and is_right(found[DAY])


def test_pruning_deletes_earlier_dates_and_shelves_that_have_nothing_later(workspace, table_of, tmp_path):
    store = SummaryStore(tmp_path / "state")
    own, other, old = (store.shelf(name, REQUEST) for name in ("visits", "claims", "renamed"))
    for shelf, days in ((own, DAYS[:2]), (other, DAYS[:2]), (old, DAYS[:1])):
        shelf.make(workspace, {day: table_of(day) for day in days})
        for day in days:
            shelf.save("gaps", day, str(day).encode())
    (tmp_path / "state/summaries/notes.txt").write_text("mine")
    store.prune(own, DAYS[1])
    assert (own.dates(), other.dates()) == ({DAYS[1]}, set(DAYS[:2])) and own.load("other", DAYS) == {}
    assert own.load("gaps", DAYS) == {DAYS[1]: str(DAYS[1]).encode()}
    assert {path.name for path in (tmp_path / "state/summaries").iterdir()} == {
        own.name,
        other.name,
        "notes.txt",
    }


def test_a_state_that_is_a_file_is_named(workspace, table_of, write):
    with pytest.raises(RunError, match=r"the summaries in .*taken.*set `state`"):
        SummaryStore(write("", "taken")).shelf("visits", REQUEST).make(workspace, {DAY: table_of(DAY)})
