"""Bytes become text by a fixed rule, record by record."""

import json
import random

import bs4.dammit
import pytest

from dpstats._data.cells.text import decode
from dpstats.errors import DataError
from dpstats_pipeline.extension import open_table

WORDS = ["Zoë", "5 €", "naïve “quote”", "plain"]
LAYOUTS = {  # The start, one record, what separates two, and the end.
    "t.csv": (b"n,w\n", b"1,%s", b"\n", b"\n"),
    "cr.csv": (b"n,w\r", b"1,%s", b"\r", b""),
    "t.jsonl": (b"", b'{"w": "%s"}', b"\n", b"\n"),
    "t.json": (b"[", b'{"w": "%s"}', b", ", b"]"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_no_record_changes_how_another_is_decoded(name, write, load):
    start, record, between, end = LAYOUTS[name]
    draw = random.Random(0)
    clean = load(write("\n".join(json.dumps({"w": word}) for word in WORDS), "clean.jsonl"))["w"]
    for _ in range(10):
        cells = [word.encode(draw.choice(["utf-8", "cp1252"])) for word in WORDS]
        cells.insert(at := draw.randint(0, len(cells)), b"x" + bytes(draw.choices(range(128, 256), k=6)))
        found = load(write(start + between.join(record % cell for cell in cells) + end, name))["w"]
        assert found[:at] + found[at + 1 :] == clean


def test_a_line_reads_the_same_beside_any_other():
    marked = "\ufeffé\n"
    assert decode(marked.encode()) == marked and decode(marked.encode() + b"\xe9\n") == marked + "é\n"


def test_no_statistical_guess_is_asked_for(monkeypatch):
    monkeypatch.setattr(bs4.dammit, "chardet_module", object())  # Asking it anything raises an error.
    for byte in range(128, 256):
        cell = b"a" + bytes([byte])
        assert decode(cell) == cell.decode("latin-1" if byte in b"\x81\x8d\x8f\x90\x9d" else "cp1252")
    assert decode(b'<?xml encoding="cp1251"?>\xe9\x81').endswith("é\x81")


def test_another_script_is_read_with_its_flag(write, load):
    path = write("n,city\n1,Казань\n".encode("cp1251"))
    assert open_table(path).first.details["encoding"] == "cp1252"
    assert load(path, encoding="cp1251") == load(write("n,city\n1,Казань\n", "u.csv"))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_names_its_flag(encoding, write, load):
    content = "n,city\n1,Köln\n2,Bonn\n"
    with pytest.raises(DataError, match="--encoding"):
        load(write(content.encode(encoding)))
    assert load(write(content.encode(encoding)), encoding=encoding) == load(write(content, "u.csv"))
