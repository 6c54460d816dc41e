"""Checks of the same rows share the grouping of their people, and nothing that is random."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dpstats_jobs
from dpstats._data.records import people
from dpstats._data.samples import pairing

JOB = """
name = "night"
engine = { kind = "threads" }
[datasets.visits]
path = "{date}.parquet"
unit = "person"
bounds = { row = [0, 1000] }
budget = { epsilon = 10 }
"""
CHECK = """
[[checks]]
name = "check {}"
test = "mmd"
x = {{ dataset = "visits", days = [-2, -1], where = "row >= 0", columns = ["row"] }}
y = "visits"
epsilon = 1
"""


def test_people_are_ordered_once_and_each_check_draws_their_rows_afresh(tmp_path, monkeypatch):
    for day in range(3):
        table = pa.table({"person": np.arange(200) % 100, "row": 200 * day + np.arange(200)})
        pq.write_table(table, tmp_path / f"2026-01-0{day + 1}.parquet")
    (tmp_path / "job.toml").write_text(JOB + "".join(map(CHECK.format, range(3))))
    ordered, chosen, order, gather = [], [], people._SortByPerson.run, people.gather_people

    def watched(*given, **more):
        found = gather(*given, **more)
        assert [one.count for one in given[5]] == [400, 200]
        chosen.append({int(row) for rows in found[0] for row in rows.read(0, rows.count)[:, 0]})
        return found

    monkeypatch.setattr(people._SortByPerson, "run", lambda work, at: ordered.append(at) or order(work, at))
    monkeypatch.setattr(pairing, "gather_people", watched)
    dpstats_jobs.run(tmp_path / "job.toml", "2026-01-03")
    assert len(ordered) == 2  # Once for each side.
    assert all(sorted(row % 100 for row in rows) == list(range(100)) for rows in chosen)
    # Each person has six rows, so two checks agree on half of the people with a chance below 1e-13.
    assert all(len(chosen[at] & chosen[at - 1]) < 50 for at in range(3))
