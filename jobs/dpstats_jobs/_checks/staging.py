"""From the opened sides of a night's checks to their samples, or to the shapes of those."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dpstats.errors import DataError
from dpstats.extension import Kind, Sample, Workspace, count_missing
from dpstats_jobs._checks.check import Check, CheckInputs
from dpstats_jobs._checks.messages import in_check, in_dataset
from dpstats_jobs._checks.open_side import OpenSide
from dpstats_jobs._settings.datasets import Dataset
from dpstats_pipeline.extension import Selection, StagedTables

OpenChecks = Mapping[Check, Sequence[OpenSide]]


def stage_checks(checks: OpenChecks, workspace: Workspace) -> dict[Check, CheckInputs]:
    """Stage each dataset once, and make sure of every check's input before any mechanism runs."""
    every_side = [side for sides in checks.values() for side in sides]
    kinds = {dataset: _kinds(dataset, checks) for dataset in dict.fromkeys(one.dataset for one in every_side)}
    staged = {}
    for dataset in kinds:
        selections = [side.selection(kinds[dataset]) for side in every_side if side.dataset is dataset]
        with in_dataset(dataset):
            staged[dataset] = StagedTables.read(selections, workspace)

    def sample_of(side: OpenSide) -> Sample:
        (sample,) = side.selection(kinds[side.dataset]).stage(workspace, staged[side.dataset])
        _refuse_gaps(sample, side, workspace)
        inferred = sample.inferred and side.dataset.budget is not None  # Public data may show its kinds.
        return side.as_tested(replace(sample, inferred=inferred))

    inputs = {}
    for check, sides in checks.items():
        with in_check(check.name):
            inputs[check] = CheckInputs(sides, [sample_of(side) for side in sides])
            check.verify(inputs[check], workspace)
    return inputs


def shapes_of(check: Check, sides: Sequence[OpenSide]) -> dict[Selection, list[Sample]]:
    """What `stage_checks` is likely to give for one check."""
    shapes = {}
    for side in sides:
        selection = side.selection(_kinds(side.dataset, {check: sides}))
        with in_dataset(side.dataset):
            shapes[selection] = [side.as_tested(shape) for shape in selection.shapes()]
    return shapes


def _kinds(dataset: Dataset, checks: OpenChecks) -> dict[str, Kind]:
    """A unit's kind comes before a declared one, and that before one which is declared for other data."""
    own = [side for sides in checks.values() for side in sides if side.dataset is dataset]
    kinds: dict[str, Kind] = {}
    for check, sides in checks.items():
        kinds |= check.shared_kinds(sides, dataset)
    return kinds | own[0].declared | {side.unit: "categorical" for side in own if side.unit is not None}


def _refuse_gaps(sample: Sample, side: OpenSide, workspace: Workspace) -> None:
    if not side.plain:
        if side.unit is None:
            return
        sample = sample.take([len(side.columns)])
    gaps = np.flatnonzero(count_missing(workspace, sample.rows))
    if gaps.size:
        place = f"column {sample.names[gaps[0]]} of dataset {side.dataset.name!r}"
        raise DataError(
            f"{place} has NaN or infinite values. Replace them, or use a table, which may have gaps."
            if side.plain
            else f"the unit {place} has missing cells. Give every row its person's identifier."
        )
