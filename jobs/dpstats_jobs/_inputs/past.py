"""What a night knows of other nights."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._ledger.incidents import Incident

if TYPE_CHECKING:
    from dpstats.extension import Engine
    from dpstats_jobs._inputs.sources import Sources
    from dpstats_jobs._ledger.decision import Decision
    from dpstats_pipeline.extension import SummaryStore, Table


@dataclass(repr=False)
class Past:
    """All of it is public, but for what is in the `store`."""

    day: date
    revision: str
    backfill: Sequence[date]  # All the dates of the run, if it has several.
    incidents: Sequence[Incident]
    decided: Callable[[str, date], Collection[date]]  # The dates of a check's decisions, from some date on.
    last_stored: "Callable[[str], Decision | None]"  # The decision that a check drew last.
    days_kept: int  # The furthest that any check of the job looks back.
    store: "Callable[[], SummaryStore]"
    sources: "Sources"
    engine: "Callable[[], Engine]"
    claim: "Callable[[Dataset, Mapping[date, Table]], None]"  # Refuses files that another budget pays for.
