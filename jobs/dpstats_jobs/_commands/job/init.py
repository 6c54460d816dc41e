"""`dpstats init`: write a job file for a table."""

import math
import os
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import click

from dpstats.errors import DataError, OptionError
from dpstats_jobs._commands.flags.declaring import Arguments, Flag, command, tell
from dpstats_jobs._commands.flags.tables import READING_FLAGS, read_options
from dpstats_jobs._config.section import valid_name
from dpstats_jobs._inputs.open_side import is_plain
from dpstats_jobs._jobfile.draft import draft, identifiers, unwatched
from dpstats_jobs._jobfile.draft_paths import VARIABLES, dataset_path, dated_path
from dpstats_pipeline.extension import describe_table, is_database, open_table

_BUDGET, _WATCH_BUDGET = 10, 3


@command(
    click.Argument(
        ["path"], metavar="TABLE", help="a file, folder, glob or URL. If each date has its own, give any one"
    ),
    Flag(
        "-o",
        "--output",
        default="job.toml",
        metavar="FILE",
        help="the job file to write, or - to print it (default: job.toml)",
    ),
    Flag("--name", help="the job's name (default: from --output, or else from the table)"),
    Flag("--unit", metavar="COLUMN", help="the column that identifies a person"),
    Flag("--no-unit", is_flag=True, help="protect rows, although a column looks like an identifier"),
    Flag(
        "--budget",
        type=float,
        metavar="EPSILON",
        help=f"the ε that all runs may spend together (default: {_BUDGET}, or {_WATCH_BUDGET} with --watch)",
    ),
    Flag("--watch", is_flag=True, help="watch for anomalies every night, and pay only for alarms"),
    Flag("--force", is_flag=True, help="replace the file if it exists"),
    *READING_FLAGS,
    epilog="Example: dpstats init visits.csv --date-column day --unit patient_id --watch",
)
def init_command(arguments: Arguments) -> int:
    file, printed = Path(os.path.abspath(arguments.output)), arguments.output == "-"
    if not printed and file.exists() and not arguments.force:
        raise OptionError(f"{arguments.output} exists already. Choose another --output, or pass --force.")
    if not file.parent.is_dir():
        raise OptionError(f"There is no folder {file.parent}. Make it, or choose another --output.")
    options, budget, watch = read_options(arguments), _budget(arguments), arguments.watch
    in_database = is_database(arguments.path)
    if arguments.unit and arguments.no_unit:
        raise OptionError("Give either --unit or --no-unit.")
    table = open_table(arguments.path, options)
    if options.date_column:
        options = replace(options, date_column=table.names[table.index.find(options.date_column)])
    unit = arguments.unit and table.names[table.index.find(arguments.unit)]
    found = describe_table(table, progress=sys.stderr.isatty())
    if not found.rows:
        raise DataError(f"{table} has no rows, so its columns' kinds are unknown. Give a table with rows.")
    if not (unit or arguments.no_unit) and (names := identifiers(found)):
        raise OptionError(
            f"{', '.join(map(repr, names[:3]))} may identify people. To protect each person, name "
            f"that column, as in --unit {shlex.quote(names[0])}. To protect only rows, pass --no-unit."
        )
    left_out = unwatched(found, unit, options.date_column) if watch else []
    if watch and all(column.name in (unit, options.date_column, *left_out) for column in found.columns):
        raise DataError(
            f"{table} has only identifiers and dates, so there is nothing to watch. To see how it was read, "
            "run dpstats inspect on it."
        )
    path = dataset_path(arguments.path, file.parent)
    dated, date_flag = None if in_database or options.date_column else dated_path(path, file.parent), ""
    if options.date_column:
        date_flag = " --date DATE"
    if dated and (watch or dated.has_siblings):
        path, date_flag = dated.template, f" --date {dated.day}"
    # Jobs of one name in one folder would share their ledger's entries and their reports.
    default = (
        _default_name(options.table.rpartition(".")[2] if in_database and options.table else path)
        if printed or file.stem == "job"
        else file.stem
    )
    name = valid_name(default if arguments.name is None else arguments.name, "The job's name")
    notes = _watch_notes(unit, left_out) if watch else []
    notes += (
        f"Set {variable[2:-1]} to {meaning}. The job reads it there, so that its file holds no secret."
        for variable, meaning in VARIABLES.items()
        if variable in path
    )
    if watch and not (dated or options.date_column):
        notes.append(
            "The table's path has no date, so it is watched as a snapshot that is overwritten each night. "
            "If a column holds each row's date, run init again with --date-column."
        )
    text = draft(
        name, path, options, found, unit=unit, plain=is_plain(table, unit), budget=budget, watch=watch
    )
    for note in notes:
        tell(note)
    if printed:
        print(text, end="")
        return 0
    file.write_text(text, encoding="utf-8")
    shown = shlex.quote(arguments.output)
    print(
        f"Wrote {arguments.output}. Review its budget, kinds and checks, then: dpstats plan "
        f"{shown}{date_flag}"
    )
    return 0


def _budget(arguments: Arguments) -> float:
    if arguments.budget is None:
        return _WATCH_BUDGET if arguments.watch else _BUDGET
    if not 0 < arguments.budget < math.inf:
        raise OptionError("--budget must be a positive ε, such as 3.")
    return arguments.budget


def _watch_notes(unit: str | None, left_out: list[str]) -> list[str]:
    notes = []
    if left_out:
        notes.append(f"Not watched, as identifiers or parts of dates: {', '.join(left_out)}.")
    if unit is None:
        notes.append(
            "No --unit was given, so the budget protects rows, and someone with ten rows loses ten times as "
            "much. If a column identifies people, pass it as --unit before the first run."
        )
    return notes


def _default_name(path: str) -> str:
    undated = re.sub(r"{date[^}]*}", "", path)
    stems = (part.split(".")[0].strip("-_=* ") for part in reversed(undated.split("/")))
    return next((stem for stem in stems if stem not in ("", "date", "dt", "year")), "audit")
