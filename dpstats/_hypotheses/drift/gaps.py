"""The gaps between two samples' shares, from their histograms."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dpstats._data.sample import Sample, find_column
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import spans
from dpstats._privacy.drift import DriftGaps
from dpstats._privacy.gaps import SETS
from dpstats._statistics.cost import histogram_bytes
from dpstats._summaries.grid import is_ordered
from dpstats._summaries.histogram import Histogram, aligned, segments_of
from dpstats._summaries.samples import summarize


def columns_at_once(rows: int, segments: int, resources: Resources) -> int:
    """A wide table is counted in several passes, so that its histograms fit."""
    return max(resources.memory // (4 * histogram_bytes(rows, segments)), 1)


def gaps_of(
    workspace: Workspace,
    samples: Sequence[Sample],
    by: tuple[str, Sequence[Any]] | None,
    per_date: np.ndarray,
    day: datetime.date | None = None,
) -> DriftGaps:
    """With a `day`, dates are counted as their ages on it."""
    splitting = [find_column(by[0], samples[0].names, "the samples, for by")] if by else []
    rows, segments = max(one.rows.count for one in samples), 1 + len(by[1] if by else ())
    found: list[np.ndarray] = []
    for start, stop in spans(samples[0].rows.width, columns_at_once(rows, segments, workspace.resources)):
        chosen = list(dict.fromkeys([*range(start, stop), *splitting]))
        named = {chosen.index(splitting[0]): by[1]} if by else None
        x, y = (summarize(workspace, one.take(chosen), day, by=named, paired=False) for one in samples)
        sizes = np.array([x.people, y.people])
        pairs = zip(x.columns[: stop - start], y.columns, strict=False)
        found += (np.array(list(_of_column(*pair, sizes))) for pair in pairs)
    fields = np.stack(found, axis=1)
    return DriftGaps(sizes, fields[0], fields[2:4], fields[4:6], per_date, fields[1])


def _of_column(x: Histogram, y: Histogram, sizes: np.ndarray) -> Iterator[np.ndarray]:
    """For each segment: the largest gap, that of sets, the records that have a value, and their leads."""
    cells, counts = aligned(x, y)
    segments, missing = segments_of(cells), np.array([x.missing, y.missing])
    present, buckets = sizes - missing, np.zeros((*sizes.shape, SETS), np.int64)
    if is_ordered(x.kind):  # The records up to each value, within its segment.
        counts = counts.cumsum(axis=1) - (present.cumsum(axis=1) - present)[:, segments]
    else:
        for own, found in zip(buckets, counts, strict=True):
            np.add.at(own, (segments, cells % SETS), found)

    def leads(totals: np.ndarray) -> np.ndarray:
        lead, most = counts[0] * totals[1, segments] - counts[1] * totals[0, segments], np.zeros_like(sizes)
        np.maximum.at(most[0], segments, lead)
        np.maximum.at(most[1], segments, -lead)
        return most

    def of_sets(totals: np.ndarray) -> np.ndarray:
        return np.maximum(buckets[0] * totals[1, :, None] - buckets[1] * totals[0, :, None], 0).sum(axis=1)

    among_present = np.maximum(leads(present), of_sets(present))
    buckets[:, :, 0] += missing * (not is_ordered(x.kind))  # Among all records, missing is one more category.
    yield np.maximum(leads(sizes).max(axis=0), np.abs(x.missing * sizes[1] - y.missing * sizes[0]))
    yield of_sets(sizes)
    yield from present
    yield from among_present
