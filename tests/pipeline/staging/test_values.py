"""Single cells, and the promise that under a declared kind no cell depends on another."""

import datetime
import random

import numpy as np
import pyarrow as pa
import pytest

from dpstats._data.cells.coding import Coder, Rule
from dpstats.errors import DataError, OptionError
from dpstats_pipeline.extension import ReadingWarning, ReadOptions


def read(cells, rule, **options):
    return Coder(**options).read(pa.array(cells, pa.string()), rule)[0]


def test_dates_agree_with_the_standard_library():
    draw, epoch = random.Random(0), datetime.datetime(1970, 1, 1)
    moments = [epoch + datetime.timedelta(seconds=draw.randrange(0, 3 * 10**9)) for _ in range(300)]
    expected = [(moment - epoch) / datetime.timedelta(days=1) for moment in moments]
    for layout in ("%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%a, %d %b %Y %H:%M:%S GMT", "%m/%d/%y %T"):
        cells = [moment.strftime(layout) for moment in moments]
        assert read(cells, Rule("datetime", date_order="mdy"), date_order="mdy").tolist() == expected
    assert np.isnan(
        read(["2023-02-29", "2024-13-01", "2024-01-01 25:00", "0/1/2024"], Rule("datetime"))
    ).all()


@pytest.mark.parametrize(
    ("rule", "starts", "alphabet"),
    [
        (Rule("numeric"), ["", "1", "-", "0x", "1e", "inf", "nan", "1e30", "."], "0159.,+-eE _\tdf"),
        (
            Rule("datetime"),
            ["2024-01-31", "2024-01-31T10", "2024-01-31 10:20", "0001-01-01T01:02:03"],
            "0159:.+-Z ",
        ),
        (Rule("categorical", spells_gaps=True), ["", "1", "True", "e\u0301", "NA"], "0. \xa0é"),
    ],
)
def test_a_cell_reads_the_same_alone_and_beside_any_others(rule, starts, alphabet):
    # Alone, a plain cell takes Arrow's quick conversion; beside odd ones, the general reader.
    draw = random.Random(1)
    endings = ["Z", "+05", "+0530", "-05:30", ".123456", ".1234567", ":30.5Z", "2030", ""]
    cells = [start + ending for start in starts for ending in endings]
    cells += [draw.choice(starts) + "".join(draw.choices(alphabet, k=draw.randrange(4))) for _ in range(120)]
    alone = [read([cell], rule)[0] for cell in cells]
    assert 10 < np.isfinite(alone).sum() < len(cells)
    np.testing.assert_array_equal(read(cells, rule), alone)


@pytest.mark.filterwarnings("ignore::dpstats_pipeline.extension.ReadingWarning")
@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize(
    "neighbour", ["0,5;13/01/2024;é", "0.5;01/13/2024;1", "x;y;", "NA;;", '1; "a";"b\nc"']
)
def test_one_record_moves_no_other(decimal, neighbour, write, load):
    options = {"kinds": "n=numeric,d=datetime,w=categorical", "decimal": decimal, "date_order": "mdy"}
    others = "1.234;01/02/2024;1.0\n1,234;03/04/2024;True\n5;2024-01-01;x\n"
    before = load(write(f"n;d;w\n1;2024-01-01;x\n{others}"), **options)
    after = load(write(f"n;d;w\n{neighbour}\n{others}"), **options)
    assert before["n"][1:] == ([1.234, 1234, 5] if decimal == "." else [1234, 1.234, 5])
    assert all(before[name][1:] == after[name][1:] for name in "ndw")
    assert not after.sample.inferred


def test_under_a_declared_kind_no_one_record_settles_a_convention(write, load):
    with pytest.raises(DataError, match=r"line 3.*--date-order"):
        load(write("d\n01/31/2024\n01/02/2024\n"), kinds={"d": "datetime"})
    with pytest.raises(DataError, match=r"line 3.*--decimal"):
        load(write("a;n\nx;0,5\ny;1.234\n"), kinds={"n": "numeric"})
    with pytest.warns(ReadingWarning, match=r"line 3: 'about 3'.*missing"):
        assert load(write("a;n\nx;0,5\ny;about 3\nz;2\n"), kinds={"N": "numeric"})["n"] == [0.5, None, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"delimiter": ";;"}, "one ASCII character"),
        ({"kinds": {"a": "numerc"}}, "Did you mean 'numeric'"),
        ({"kinds": {"a": "numeric"}, "categorical": ["a"]}, "both"),
        ({"encoding": "klingon"}, "unknown"),
        ({"skip_rows": -1}, "at least 0"),
        ({"no_header": "yes"}, "true or false"),
        ({"names": 3}, "list"),
        ({"storage_options": "secret"}, "table of fsspec settings"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        ReadOptions.from_mapping(options)
