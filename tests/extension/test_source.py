"""A source that is no file, added from outside."""

import pickle

import numpy as np
import pytest

from dpstats.errors import OptionError
from dpstats.extension import ThreadEngine
from dpstats_pipeline.extension import PathNotFoundError, describe_table, is_table, open_table, stage_tables
from tests.extension import toy_source


def test_a_toy_source_is_staged_like_a_file(tmp_path):
    (tmp_path / "t.csv").write_text("WARD,Value\nnorth ,1\nsouth,2\n")
    tables = [pickle.loads(pickle.dumps(open_table(path))) for path in ("toy://high/250", tmp_path / "t.csv")]
    assert isinstance(tables[0].first, toy_source.ToySource)
    with ThreadEngine(2).workspace() as workspace:
        toy, file = stage_tables(tables, workspace)
        cells = toy.rows.read(0, toy.rows.count)
        assert [(column.name, column.kind) for column in toy.columns] == [
            ("value", "numeric"),
            ("ward", "categorical"),
        ]
        assert len(set(cells[:, 0])) == 250 and abs(cells[:, 0].mean() - 3) < 0.5
        assert np.array_equal(np.unique(cells[:, 1]), np.unique(file.rows.read(0, 2)[:, 1]))
        assert toy.rows.snapshot() is not None


def test_a_toy_table_has_a_size_a_version_and_an_identity():
    table = open_table("TOY://user:hunter2@low//250/")
    assert is_table("toy://low/250") and table.files == [] and table.estimated_rows() == 250
    assert table.identities() == ["toy://low/250"] and "hunter2" not in f"{table} {table.first!r}"
    assert table.snapshot() == open_table("toy://low/250").snapshot() != open_table("toy://low/9").snapshot()
    assert describe_table(table).rows == 250


def test_a_toy_table_may_be_absent_and_stands_alone():
    with pytest.raises(PathNotFoundError):
        open_table("toy://low/0")
    with pytest.raises(OptionError, match="no other path"):
        open_table(["toy://low/5", "toy://low/6"])
