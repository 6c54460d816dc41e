"""Delimited text as people save it."""

import csv
import gzip
import io
import random
import warnings

import numpy as np
import pytest

from dpstats.errors import DataError
from dpstats_pipeline._sources.text import delimited
from dpstats_pipeline._sources.text import lines as text
from dpstats_pipeline.extension import ReadingWarning, ReadOptions, open_table, stage_table

pytestmark = pytest.mark.filterwarnings("error::dpstats_pipeline.extension.ReadingWarning")

ROWS = [
    ["age", "cost", "ward", "seen", "smoker"],
    ["34", "1234.5", "Zoë, east", "2024-01-31", "true"],
    ["", "-0.25", "ICU", "2024-02-01", "false"],
    ["71", "12", "", "2023-12-15", "true"],
    ["58", "7.125", "ICU", "", "false"],
]


def saved(rows=ROWS, **dialect):
    content = io.StringIO()
    csv.writer(content, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return content.getvalue()


def respelled(spellings, **dialect):
    return saved([[spellings.get(cell, cell) for cell in row] for row in ROWS], **dialect)


def dates(*spellings):
    return respelled(dict(zip(("2024-01-31", "2024-02-01", "2023-12-15"), spellings, strict=True)))


CLEAN = saved()
VARIANTS = {
    "semicolons": saved(delimiter=";"),
    "tabs": saved(delimiter="\t"),
    "pipes": saved(delimiter="|"),
    "delimiter hint": "sep=:\n" + saved(delimiter=":"),
    "decimal commas": saved(delimiter=";").replace(".", ","),
    "quoted decimal commas": respelled({"1234.5": "1.234,5", "-0.25": "-0,25", "7.125": "7,125"}),
    "thousands and ornaments": respelled({"1234.5": "$1,234.50", "-0.25": "(0.25)", "12": "１２"}),
    "spaces in thousands": respelled({"1234.5": "1\xa0234.5", "-0.25": "−0.25"}),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, big end first": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "crlf": saved(lineterminator="\r\n"),
    "cr": saved(lineterminator="\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Ward report, 2024\n\n" + CLEAN,
    "padded title": "Ward report,,,,\nExported,2024-03-01,,,\n,,,,\n" + CLEAN,
    "comments": "# Exported: today\n# Source: a, b\n" + CLEAN,
    "blank rows": CLEAN.replace("\n71", "\n\n  \n,,,,\n71") + ",,,,\n\n",
    "bare separators below": CLEAN + ",,,,\n",
    "padding": saved(delimiter=";", quoting=csv.QUOTE_ALL).replace(";", " ,  "),
    "quotes": saved(quoting=csv.QUOTE_ALL),
    "header case": CLEAN.replace("age,cost", "AGE , Cost"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row labels": saved([[index - 1 if index else "", *row] for index, row in enumerate(ROWS)]),
    "column order": saved([row[::-1] for row in ROWS]),
    "booleans": respelled({"true": "TRUE", "false": "False"}),
    **{f"missing as {word}": respelled({"": word}) for word in ("NA", " n/a", "NULL", "?", "#N/A", "NaN")},
    "day first": dates("31/01/2024", "01/02/2024", "15/12/2023"),
    "month first": dates("1/31/24", "2/1/24", "12/15/23"),
    "dots": dates("31.01.2024", "1.2.2024", "15.12.2023 00:00"),
    "month names": dates("31 Jan 2024", "February 1st, 2024", "15-DEC-23"),
    "offsets": dates("2024-01-31T05:30+05:30", "2024/02/01 12:00 AM", "2023-12-14 19:00:00.000-0500"),
}


def test_a_clean_file(write, load):
    table = load(write(CLEAN))
    assert list(table.kinds.values()) == ["numeric", "numeric", "categorical", "datetime", "categorical"]
    assert table["age"] == [34, None, 71, 58]
    assert table["cost"] == [1234.5, -0.25, 12, 7.125]
    assert table["seen"] == [19753, 19754, 19706, None]
    east, icu, absent, again = table["ward"]
    assert east != icu == again and absent is None
    assert table.sample.inferred and not table.sample.selected


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_result(name, write, load):
    assert load(write(VARIANTS[name], "variant.csv")) == load(write(CLEAN))


def test_gzip_and_other_endings(write, load):
    clean = load(write(CLEAN))
    assert load(write(gzip.compress(CLEAN.encode("utf-16")), "t.TSV.GZ")) == clean
    assert load(write(CLEAN, "export")) == clean


@pytest.mark.parametrize(
    ("content", "message", "options", "column", "expected"),
    [
        (
            "a,d\n1,2024-01-01\n2,01/02/2024\n",
            "line 3.*01/02/2024.*--date-order",
            {"date_order": "mdy"},
            "d",
            [19723, 19724],
        ),
        ("a;b\n1;5\n2;1,234\n", "line 3.*1,234.*--decimal", {"decimal": ","}, "b", [5, 1.234]),
        ("a;b\n1;0,5\n2;0.5\n3;1.234\n", "line 4.*--decimal", {"categorical": ["b"]}, "a", [1, 2, 3]),
        ("w\n1,5\n2,5\n", "line 1.*--delimiter", {"delimiter": ";"}, "w", [1.5, 2.5]),
        ("a,b\n1,2\n3,4\nTotal,6\n", "line 4.*totals", {"categorical": ["a"]}, "b", [2, 4, 6]),
        ("i,a,b\n1,x,2\n2,y,4\n,Total,6\n", "line 4.*totals", {"categorical": ["a"]}, "b", [2, 4, 6]),
        ("a,b\nx,2\ny,4\nSource: us,\n", "line 4.*a note", {"categorical": ["a"]}, "b", [2, 4, None]),
        ("site,2023,2025\na,1,2\nb,3,4\nc,5,6\n", "line 1.*years", {"skip_rows": 0}, "2025", [2, 4, 6]),
        ("a;b\n1;1.234\n2;950\n", "line 2.*1.234.*--decimal", {"decimal": ","}, "b", [1234, 950]),
        ("a,b\nkg,cm\n1,2\n3,4\n", "line 2.*--skip-rows 2", {"skip_rows": 2, "names": "a,b"}, "a", [1, 3]),
        ("id,2020\n1,2\n3,4\n", "line 1.*--skip-rows 0", {"skip_rows": 0}, "2020", [2, 4]),
        ("a,a\n1,2\n3,4\n", "two columns named 'a'.*--names", {"names": "a,b"}, "b", [2, 4]),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(
    content, message, options, column, expected, write, load
):
    with pytest.raises(DataError, match=message):
        load(write(content))
    assert load(write(content), **options)[column] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,4,5\n6,7\n8,9\n", "line 4: found 3 cells"),
        ("a,b,c\n1,2,3\n4,5,6\n7", "line 4: found 1 cell "),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3: a quote"),
        ('a,b\n1,"x\n2,y\n3,"z\n4,w\n', "line 2: a quote"),
        ("a,b\n" + "1,x\n" * 200 + '2,"y\n', "line 202: a quote"),
        ("a,b\n" + "1,x\n" * 200 + "2," + "y" * (2**20 + 1) + "\n", "line 202: a cell is longer"),
        ("," * 1_000_001 + "\n", "the limit is 1,000,000"),
        ("", "is empty"),
        ("\n \n", "no rows"),
        ("a,b\n", "no rows"),
        (np.arange(100.0).tobytes(), "not delimited text|no rows|--encoding"),
    ],
    ids=range(11),
)
def test_a_broken_file_is_refused(content, message, write, load):
    with pytest.raises(DataError, match=message):
        load(write(content))


def test_a_cut_gzip_and_an_endless_line_are_refused(write, load, monkeypatch):
    with pytest.raises(DataError, match="cut short"):
        load(write(gzip.compress(CLEAN.encode())[:-12], "t.csv.gz"))
    monkeypatch.setattr(text, "MAX_LINE", 2**17)
    with pytest.raises(DataError, match="line 3: the line is longer"):
        load(write("a\n1\n" + "x" * 2**19))


def test_files_without_a_header(write, load):
    assert load(write("\ufeff1, a\n2, b\n")).kinds == {"column_1": "numeric", "column_2": "categorical"}
    assert load(write("1.5   2\n 3\t4.5 \n", "t.txt"))["column_2"] == [2, 4.5]
    assert load(write("1,a\n2,b\n"), names="n,w")["n"] == [1, 2]
    assert load(write("x,y\n1,a\n2,b\n"), names="n,w")["n"] == [1, 2]
    assert len(load(write("red,up\nblue,down\n"), no_header=True)["column_1"]) == 2
    assert load(write("0,1\n0.5,1.5\n2.5,3.5\n"))["1"] == [1.5, 3.5]
    assert load(write('x\n1\n""\n\n3\n'))["x"] == [1, None, 3]


def test_late_cells_count_as_much_as_early_ones(write, load):
    start = "a;b;c;d;e\n" + "1;1;;01/02/2024;1.234\n" * 20_000
    table = load(write(start + "2.5;ICU;2024-01-31;01/31/2024;0,5\n" * 20_001))
    assert list(table.kinds.values()) == ["numeric", "categorical", "datetime", "datetime", "numeric"]
    assert (table["a"][-1], table["c"][-1], table["d"][0], table["e"][0]) == (2.5, 19753, 19724, 1234)


def test_thousands_marks_that_leave_no_doubt(write, load):
    assert load(write("a;b\nx;-1 469,627\ny;12,34,567.5\nz;1'000\n"))["b"] == [-1469.627, 1234567.5, 1000]
    with pytest.raises(DataError, match="line 3: '10²'"):
        load(write("a;b\nx;1\ny;10²\nz;2\n"))


def test_more_spellings_of_missing(write, load):
    table = load(write("a,b\n-999.0,refused\n1,x\nrefused,None\n"), na_values="-999,refused")
    assert table["a"] == [None, 1, None]
    assert [cell is None for cell in table["b"]] == [True, False, False]


@pytest.mark.parametrize("seed", range(12))
def test_any_cut_into_pieces_and_blocks_gives_the_same_rows(seed, write, load, monkeypatch):
    draw = random.Random(seed)
    words = ["x", "a,b", 'say "hi"', "é", "5'10\""]
    late = [*words, "two\nlines", "3,x\n4,y\n"] if seed % 2 else words
    rows = [[index, draw.choice(words if index < 110 else late)] for index in range(400)]
    path = write(saved([["n", "w"], *rows], lineterminator=draw.choice(["\n", "\r\n"])))
    monkeypatch.setattr(text, "PIECE_BYTES", draw.randrange(150, 900))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", draw.randrange(50, 400))
    assert len(open_table(path).first.pieces()) > 2
    table = load(path)
    assert table["n"] == list(range(400))
    pairs = set(zip(table["w"], (row[1] for row in rows), strict=True))
    assert len(pairs) == len(set(table["w"])) == len({row[1] for row in rows})


def test_messages_count_lines_across_pieces(write, load, monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 200)
    start = "Title\r\n\r\na,b\r\n" + "1,2\r\n" * 300
    with pytest.raises(DataError, match="line 304: found 3"):
        load(write(start + "1,2,3\r\n1,2\r\n"))
    with pytest.warns(ReadingWarning, match="line 304: 'x'"):
        load(write(start + "1,x\r\n1,2\r\n"))


def test_far_more_rows_than_the_first_lines_suggest(write, load):
    content = "a,b\n" + f"1,{'x' * 2000}\n" * 120 + "2,y\n" * 30_000
    assert open_table(write(content)).estimated_rows() < 9000
    assert load(write(content))["a"] == [1] * 120 + [2] * 30_000


def test_a_wide_file(write, workspace):
    cells = np.random.default_rng(0).integers(0, 256, (2, 116_412))
    path = write(saved([[f"pixel {index}" for index in range(cells.shape[1])], *cells.tolist()]))
    np.testing.assert_array_equal(stage_table(open_table(path), workspace).rows.read(0, 2), cells)


def test_two_stray_quotes_do_not_swallow_the_rows_between_them(write, workspace):
    path = write('a\tnote\n1\tx\n2\t"big\n3\ty\n4\t5"\n5\tz\n')
    with pytest.raises(DataError, match=r"line 3.*look like whole rows"):
        stage_table(open_table(str(path), ReadOptions(delimiter="\t")), workspace)


def test_a_declared_start_keeps_a_record_that_looks_like_a_comment(write, load):
    assert load(write("# 1,5\nA2,6\nA3,7\n"), no_header=True, skip_rows=0)["column_2"] == [5, 6, 7]


def test_a_link_beside_its_target_repeats_no_record(write, load):
    file = write("a\n1\n2\n", "folder/2026.csv")
    file.with_name("latest.csv").symlink_to(file.name)
    with pytest.raises(ValueError, match="are one file"):
        load(file.parent)


def test_a_header_as_numpy_writes_it(tmp_path, load):
    np.savetxt(tmp_path / "t.txt", [[1.5, 2], [3, 4], [5, 6]], header="a b")
    assert load(tmp_path / "t.txt").cells == {"a": [1.5, 3, 5], "b": [2, 4, 6]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("born,v\n25/12/01,1\n31/01/55,2\n", "line 3: a year of two digits"),
        ("arm weight ward\nA 70.5 north\nB 80.1 south\nA 66.0 north\n", "--delimiter space"),
    ],
)
def test_a_doubtful_reading_is_pointed_out(content, message, write, load):
    with pytest.warns(ReadingWarning, match=message):
        load(write(content))


@pytest.mark.parametrize("test", [["memorization"], ["inference", "--secret", "cost"]])
def test_a_row_of_totals_is_pointed_out_beside_a_synthetic_table(test, write, cli):
    rows = "ward,cost\nICU,1\neast,2\nwest,3\n"
    files = write(rows, "synthetic.csv"), write(f"{rows}Total,6\n", "train.csv"), write(rows, "holdout.csv")
    with warnings.catch_warnings(action="always"):
        done = cli(*test, *files, "--epsilon", "1", "--engine", "threads")
    assert done.returncode == 0 and "train.csv, line 5: the last row starts with 'Total'" in done.stderr
