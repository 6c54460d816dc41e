"""A comparison names its outcome in the option's own words, since a header may be a record."""

import pyarrow as pa

import dpstats


def test_only_a_column_that_was_named_is_published():
    table = pa.table({"smith": [1.0, 2.0, 3.0]})
    unnamed, named = (
        dpstats.compare(table, table, column=column, bounds=(0, 5), epsilon=1) for column in (None, "smith")
    )
    assert "smith" not in f"{unnamed} {unnamed.to_dict()}" and "smith" in named.summary
