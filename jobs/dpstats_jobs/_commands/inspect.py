"""`dpstats inspect`: how a table is read. For the operator; nothing it prints is private."""

import sys

import click

from dpstats_jobs._commands.flags.dates import DATES, on_dates
from dpstats_jobs._commands.flags.declaring import JSON, Arguments, Flag, command, show
from dpstats_jobs._commands.flags.tables import READING_FLAGS, read_options
from dpstats_pipeline.extension import Description, describe_table, name_list, open_table

_COLUMNS_SHOWN = 200


@command(
    click.Argument(
        ["paths"],
        nargs=-1,
        metavar="TABLE...",
        help="a file, folder, glob or URL. Several are read as one table",
        required=True,
    ),
    Flag("--columns", metavar="A,B", help="show only these columns"),
    JSON,
    DATES,
    *READING_FLAGS,
)
def inspect_command(arguments: Arguments) -> int:
    columns = None if arguments.columns is None else list(name_list("columns", arguments.columns))
    table = on_dates(open_table(list(arguments.paths), read_options(arguments)), arguments.dates)
    description = describe_table(table, columns, progress=sys.stderr.isatty())
    encoding = sys.stdout.encoding or "utf-8"
    text = _text(description).encode(encoding, "backslashreplace").decode(encoding)
    show(arguments, {"private": False, **description.to_dict()}, text)
    return 0


def _text(description: Description) -> str:
    rows = [("column", "kind", "from", "missing", "mean")]
    for column in description.columns[:_COLUMNS_SHOWN]:
        mean = f"{column.mean:.6g}" if isinstance(column.mean, float) else column.mean or ""
        name = column.name if column.name.isprintable() else repr(column.name)
        rows.append((name, column.kind, column.kind_from, f"{column.missing:,}", mean))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<<>>", widths, strict=True))
        for row in rows
    ]
    if (hidden := len(description.columns) - _COLUMNS_SHOWN) > 0:
        lines.append(f"and {hidden:,} more columns; --json lists them all")
    reading = dict(description.reading)
    form = reading.pop("format")
    details = [
        f"{key.replace('_', ' ')} {repr(value) if key in ('delimiter', 'decimal') else value or 'none'}"
        for key, value in reading.items()
    ]
    return "\n".join(
        [
            f"{description.rows:,} rows, {len(description.columns):,} columns",
            f"Read as {form}: {', '.join(details)}",
            "",
            *map(str.rstrip, lines),
            "",
            "These figures are exact, not private. Do not publish them, or choose bounds from them.",
        ]
    )
