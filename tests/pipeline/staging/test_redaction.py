"""Messages show cells to the operator, and have a form without them for logs."""

import pickle
import warnings

import pandas as pd
import pytest

import dpstats
from dpstats.errors import DataError
from dpstats_pipeline.extension import ReadingWarning

LISTED = "`dpstats inspect` lists the columns."


@pytest.mark.parametrize(
    ("content", "options", "cell", "words"),
    [
        (
            "a,d\n1,2024-01-01\n2,01/02/2024\n",
            {},
            "01/02/2024",
            "line 3: a cell in column 'd' may be day first",
        ),
        ("a,b\n1,2\n3,4\nNote: Zoë,6\n", {}, "Note: Zoë", "starts with a cell, so it looks"),
        ("a,b\n1,2\n3,4\n5,Zoë\n6,7\n", {}, "Zoë", "line 4: a cell in column 'b' is not a number"),
        ("a,b\n1,2\n3,4\n5,Zoë\n", {"kinds": "b=numeric"}, "Zoë", "line 4: a cell is not a number, so it"),
        ("Zoë,ICU\nAnn,north\n", {"columns": ["weight"]}, "Zoë", f"no column 'weight' in t.csv. {LISTED}"),
    ],
)
def test_a_cell_is_kept_apart_from_its_message(content, options, cell, words, write, load):
    with warnings.catch_warnings(), pytest.raises((DataError, ReadingWarning)) as caught:
        warnings.simplefilter("error", ReadingWarning)
        load(write(content), **options)
    for message in (
        caught.value,
        pickle.loads(pickle.dumps(caught.value)),
        DataError("In x: ", caught.value),
    ):
        assert repr(cell) in str(message) and cell in message.cells
        assert cell not in message.redacted and words in message.redacted


@pytest.mark.parametrize("options", [{}, {"unit": "weight"}])
def test_the_other_samples_names_are_withheld(options):
    with pytest.raises(DataError, match="Zoë") as caught:
        dpstats.mmd_test(
            pd.DataFrame({"weight": [1, 2]}), pd.DataFrame({"Zoë": [1, 2]}), epsilon=1, **options
        )
    assert "Zoë" not in caught.value.redacted and LISTED in caught.value.redacted


@pytest.mark.parametrize(
    "kind", [dpstats.OptionError, dpstats.RunError, dpstats.AssumptionWarning, ReadingWarning]
)
def test_a_message_without_cells_is_its_own_redaction(kind):
    assert kind("Plain.").args == ("Plain.",) and kind("Plain.").redacted == "Plain."
