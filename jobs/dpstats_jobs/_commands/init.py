"""`dpstats init`: write a job file for a table."""

import argparse
import os
import shlex
import sys
from pathlib import Path

from dpstats.errors import DataError, OptionError
from dpstats_jobs._checks.open_side import is_plain
from dpstats_jobs._commands.arguments.tables import add_reading_arguments, read_options
from dpstats_jobs._jobfile.draft import dataset_path, draft, with_date_field
from dpstats_jobs._settings.section import check_name
from dpstats_pipeline.extension import describe_table, open_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table", metavar="TABLE", help="a file, folder, glob or URL; one date's, if it has many"
    )
    parser.add_argument(
        "-o", "--output", default="job.toml", metavar="FILE", help="job.toml, or - to print it"
    )
    parser.add_argument("--name", help="the job's name (default: its file's, or for job.toml the table's)")
    parser.add_argument("--unit", metavar="COLUMN", help="the column that identifies a person")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    file, printed = Path(os.path.abspath(arguments.output)), arguments.output == "-"
    if not printed and file.exists() and not arguments.force:
        raise OptionError(f"{arguments.output} exists already. Choose another --output, or pass --force.")
    if not file.parent.is_dir():
        raise OptionError(f"There is no folder {file.parent}. Make it, or choose another --output.")
    options = read_options(arguments)
    table = open_table(arguments.table, options)
    unit = arguments.unit and table.names[table.index.find(arguments.unit)]
    found = describe_table(table, progress=sys.stderr.isatty())
    if not found.rows:
        raise DataError(f"{table} has no rows to tell the kinds of its columns from. Use a fuller table.")
    path = with_date_field(dataset_path(arguments.table, file.parent), file.parent)
    # Jobs of one name in one folder would share their ledger's entries and their reports.
    default = _default_name(path) if printed or file.stem == "job" else file.stem
    name = check_name(default if arguments.name is None else arguments.name, "The job's name")
    text = draft(name, path, options, found, unit, is_plain(table, unit))
    if printed:
        print(text, end="")
        return 0
    file.write_text(text, encoding="utf-8")
    shown = shlex.quote(arguments.output)
    print(f"Wrote {arguments.output}. Review its budget, kinds and checks, then: dpstats plan {shown}")
    return 0


def _default_name(path: str) -> str:
    stems = (part.replace("{date}", "").split(".")[0].strip("-_=* ") for part in reversed(path.split("/")))
    return next((stem for stem in stems if stem not in ("", "date", "dt")), "audit")
