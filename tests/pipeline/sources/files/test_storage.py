"""How a table is stored is no change in it, and a file past a limit is refused before it is loaded."""

import base64
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from dpstats._data.filters.parser import parse_filter
from dpstats.errors import DataError
from dpstats_pipeline._selection.rows import filter_rows
from dpstats_pipeline.extension import open_table, stage_table, stage_tables


@pytest.mark.parametrize(
    ("typed", "text"),
    [
        (pa.array([Decimal("19.99"), Decimal("0.30")], pa.decimal128(10, 2)), "19.99 0.30"),
        (pa.array([19.99, 1 / 3], pa.float32()), f"19.99 {1 / 3}"),
        (pa.array([True, False]), "t f"),
        (pa.array([True, False]), "1 0"),
        (pa.array(["NA", "EU"]), "NA EU"),
        (pa.array(["75.5", "80"]), "75.5 80"),
    ],
)
@pytest.mark.parametrize("save", [pq.write_table, pyarrow.feather.write_feather])
def test_a_typed_file_and_its_csv_hold_the_same_cells(typed, text, save, tmp_path, write, workspace, staged):
    save(pa.table({"n": [1, 2], "v": typed}), tmp_path / "typed")
    written = write("n,v\n" + "".join(f"{at},{cell}\n" for at, cell in enumerate(text.split(), 1)))
    first, second = map(
        staged, stage_tables([open_table(tmp_path / "typed"), open_table(written)], workspace)
    )
    assert first == second


@pytest.mark.parametrize("kind", [pa.decimal128(10, 2), pa.float32()])
@pytest.mark.parametrize(
    ("rule", "rows"), [("price > 19.99", 0), ("price == 19.99", 1), ("price < 19.99", 0)]
)
def test_a_filter_compares_with_the_value_as_it_was_stored(kind, rule, rows, tmp_path, workspace):
    pq.write_table(pa.table({"price": pa.array(["19.99"]).cast(kind)}), path := tmp_path / "t.parquet")
    sample = stage_table(open_table(path), workspace)
    assert filter_rows(sample, parse_filter(rule), workspace, may_be_empty=True).rows.count == rows


def test_only_null_is_missing_in_a_typed_file(tmp_path, load):
    pq.write_table(pa.table({"name": ["NA", "Null", "?", None]}), path := tmp_path / "t.parquet")
    assert len(set(cells := load(path)["name"])) == 4 and cells.index(None) == 3


def test_a_workbook_holds_the_percentages_and_codes_that_it_shows(tmp_path, write, load):
    book = openpyxl.Workbook()
    for row in (["share", "code"], [0.07, 42], [0.5, 1234]):
        book.active.append(row)
    for share, code in book.active.iter_rows(min_row=2):
        share.number_format, code.number_format = "0%", "00000"
    book.save(tmp_path / "t.xlsx")
    text = write("share,code\n7%,00042\n50%,01234\n")
    assert load(tmp_path / "t.xlsx", categorical=["code"]) == load(text, categorical=["code"])


@pytest.mark.parametrize("cell", ["CQ1048576", "XFD9000"])
def test_a_stray_cell_far_out_is_refused(tmp_path, load, cell):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"] = "a", 1
    book.active[cell].number_format = "0.0"
    book.save(path := tmp_path / "t.xlsx")
    assert load(path)["a"] == [1]
    book.active[cell] = 1
    book.save(path)
    with pytest.raises(DataError, match="stray cells"):
        load(path)


@pytest.mark.parametrize("plain_footer", [True, False])
def test_an_encrypted_file_is_called_so(tmp_path, load, plain_footer):
    encryption = pytest.importorskip("pyarrow.parquet.encryption")

    class Keys(encryption.KmsClient):
        def wrap_key(self, key, _):
            return base64.b64encode(key)

    settings = encryption.EncryptionConfiguration(
        "a", column_keys={"b": ["v"]}, plaintext_footer=plain_footer
    )
    factory = encryption.CryptoFactory(lambda _: Keys())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    pq.write_table(pa.table({"v": np.ones(9)}), tmp_path / "t.parquet", encryption_properties=properties)
    with pytest.raises(DataError, match="is encrypted"):
        load(tmp_path / "t.parquet")
