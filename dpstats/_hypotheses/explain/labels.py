"""The names of the categories that many people have."""

import datetime
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.coding import MIXED, category_codes, plain_cells
from dpstats._data.cells.spelling import spell_cells
from dpstats._data.cells.text import is_text
from dpstats._data.views import View
from dpstats._execution.engine import Workspace
from dpstats._privacy.explanation import FEWEST_NAMED, nameable
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.secret import Secret
from dpstats._summaries.counting import Counting, summarize_dates
from dpstats._summaries.histogram import Histogram
from dpstats._summaries.reader import RowReader
from dpstats._summaries.summary import DaySummary
from dpstats._summaries.tally import SummaryLayout, Tally


class _Digests(View):
    """Each cell's spelling under a secret hash.

    The hash behind a category's code is public. One record could be given the code of a common category, and
    be named in its place.
    """

    key: bytes

    def of(self, cells: pa.Array, spells_gaps: bool = False, na_values: Sequence[str] = ()) -> pa.Array:
        words = _spelled(cells, spells_gaps).dictionary_encode()
        absent = pc.is_in(words.dictionary, _spelled(pa.array(na_values, pa.string())))
        digests = [
            hashlib.blake2b(word, key=self.key, digest_size=16).hexdigest()
            for word in words.dictionary.to_pylist()
        ]
        return pc.if_else(absent, None, pa.array(digests, pa.string())).take(words.indices)


def _spelled(cells: pa.Array, spells_gaps: bool = False) -> pa.Array:
    cells = cells.field("text") if cells.type == MIXED else cells
    cells = cells.dictionary_encode() if is_text(cells) else cells
    if pa.types.is_dictionary(cells.type):
        return spell_cells(plain_cells(cells.dictionary), spells_gaps).take(cells.indices)
    return spell_cells(plain_cells(cells), spells_gaps)


@dataclass(frozen=True, eq=False, repr=False)
class _ByCode(SummaryLayout):
    def tally(
        self, cells: np.ndarray, day: datetime.date | None, rows: np.ndarray | None, priorities: np.ndarray
    ) -> Tally:
        codes, counts = np.unique(cells[0][~np.isnan(cells[0])].view(np.int64), return_counts=True)
        return Tally(
            np.array([cells.shape[1]]), (Histogram("", "category", codes, counts, np.zeros(1)),), None
        )


class WholeCodes(Counting):
    """One column's categories, not in buckets: a rare one must not be named for the company that it keeps."""

    def __init__(self, column: str) -> None:
        self.view = _Digests(column)
        self.view.key = Secret.draw_key().tobytes()
        self.reads, self.identity = [self.view], column

    def summaries(
        self,
        workspace: Workspace,
        reader: RowReader,
        layout: SummaryLayout,
        days: Sequence[datetime.date | None],
        secret: Secret | None = None,
    ) -> list[DaySummary]:
        return summarize_dates(workspace, reader, _ByCode(layout.columns, layout.unit, (), ()), days, secret)

    def spellings(self, counted: DaySummary, cells: Iterable[pa.Array]) -> dict[int, str]:
        """By code, for those that it `counted` and that could be named. They are sensitive."""
        (column,), found = counted.columns, dict[int, str]()
        wanted = column.cells[column.counts >= FEWEST_NAMED]
        for some in cells:
            if not len(wanted):
                break
            codes, firsts = np.unique(category_codes(self.view.of(some)).view(np.int64), return_index=True)
            new = np.isin(codes, wanted)
            labels = _spelled(some.take(firsts[new])).to_pylist()
            found |= zip(codes[new].tolist(), (one.decode(errors="replace") for one in labels), strict=True)
            wanted = np.setdiff1d(wanted, codes)
        return found


def common_labels(counted: DaySummary, spelled: Mapping[int, str], budget: Guarantee) -> list[str]:
    """Sorted, so that their order tells nothing."""
    (column,) = counted.columns
    return sorted(
        spelled[code] for code in column.cells[nameable(column.counts, budget)].tolist() if code in spelled
    )
