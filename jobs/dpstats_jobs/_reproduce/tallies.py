"""The rejections counted so far, kept in a file so that an interrupted study goes on where it stopped."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from dpstats.errors import DataError
from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reproduce.panels import Point

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Cell:
    """Runs add up only if all of this is the same."""

    panel: str
    point: Point
    method: str
    n_permutations: int
    data: str


@dataclass(frozen=True)
class Rejections:
    runs: int = 0
    rejections: int = 0

    def __add__(self, other: "Rejections") -> "Rejections":
        return Rejections(self.runs + other.runs, self.rejections + other.rejections)

    @property
    def rate(self) -> float:
        return self.rejections / self.runs


Tallies = dict[Cell, Rejections]


def load(file: Path) -> Tallies:
    if not file.exists():
        return {}
    try:
        stored = json.loads(file.read_text(encoding="utf-8"))
        if stored["version"] == FORMAT_VERSION:
            return {
                Cell(**cell | {"point": Point(**cell["point"])}): Rejections(**tally)
                for cell, tally in stored["cells"]
            }
    except (ValueError, KeyError, TypeError):
        pass
    raise DataError(f"{file} is damaged, or from another version of dpstats. Choose another --output.")


def save(file: Path, tallies: Tallies) -> None:
    cells = [(vars(cell) | {"point": vars(cell.point)}, asdict(tally)) for cell, tally in tallies.items()]
    write_whole(file, json.dumps({"version": FORMAT_VERSION, "cells": cells}))


def fullest(tallies: Tallies) -> Tallies:
    """Of the cells that differ only in their number of permutations, the one with the most runs."""
    by_runs = sorted(tallies, key=lambda cell: (tallies[cell].runs, cell.n_permutations))
    kept = set({(cell.panel, cell.point, cell.method, cell.data): cell for cell in by_runs}.values())
    return {cell: tally for cell, tally in tallies.items() if cell in kept}
