"""One person is one record, whichever type holds their identifier in each sample."""

import itertools
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dpstats

UUIDS = [
    uuid.UUID(bytes=bytes(row) + b"\x01")
    for row in np.random.default_rng(0).integers(256, size=(40, 15), dtype=np.uint8)
]
VALUES = np.linspace(0, 1, 40)


def arrow(ids, kind=None):
    return pa.table({"id": pa.array(ids, kind), "v": VALUES})


def forms_of(raw, text):
    """The same identifiers, as bytes in every container and then as text."""
    structured = np.array(list(zip(raw, VALUES, strict=True)), [("id", "S16"), ("v", float)])
    as_bytes = [arrow(raw), pd.DataFrame({"id": raw, "v": VALUES}), pl.DataFrame({"id": raw, "v": VALUES})]
    return [
        *as_bytes,
        structured,
        arrow(raw, pa.binary(len(raw[0]))),
        pd.DataFrame({"id": text, "v": VALUES}),
    ]


@pytest.mark.parametrize(
    "text", [list(map(str, UUIDS)), [f"u{number}".ljust(16) for number in range(40)]], ids=["uuid", "padded"]
)
def test_forty_people_in_both_samples_are_forty_records(text):
    raw = [one.encode() if len(one) == 16 else uuid.UUID(one).bytes for one in text]
    for x, y in itertools.pairwise(forms_of(raw, text)):
        result = dpstats.mmd_test(x, y, epsilon=1, bounds=(0, 1), unit="id", n_permutations=19)
        assert sum(result.sizes) == 40
