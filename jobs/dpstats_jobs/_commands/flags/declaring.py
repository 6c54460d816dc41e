"""A command as a list of Click parameters, and a function from their values to an exit status."""

import json
import sys
from collections.abc import Callable
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import click

from dpstats._suggestions import suggest
from dpstats.errors import OptionError


class Arguments(SimpleNamespace):
    """The values of a command's parameters, by name."""


class Flag(click.Option):
    """`read` turns what was typed into the value. Without the flag, that value is None."""

    heading = "Options"

    def __init__(self, *names: str, read: Callable[[Any], Any] | None = None, **settings: Any) -> None:
        def convert(_: click.Context, __: click.Parameter, typed: Any) -> Any:
            try:
                return None if read is None or typed in (None, ()) else read(typed)
            except OptionError as error:
                raise click.BadParameter(str(error)) from None

        super().__init__(names, callback=convert if read else None, **settings)


def headed(title: str, *flags: Flag) -> tuple[Flag, ...]:
    """Flags that the help lists under a heading of their own."""
    for flag in flags:
        flag.heading = title.capitalize()
    return flags


class _Command(click.Command):
    allow_extra_args = True  # So that they get the message below.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Click would read `--revision $UNSET --json` as a revision named "--json", and that is a new charge.
        valued = {
            name for one in self.params if isinstance(one, Flag) and not one.is_flag for name in one.opts
        }
        for word, following in pairwise(args):
            if word in valued and following.startswith("--"):
                ctx.fail(f"{word} needs a value. If the value starts with two dashes, write {word}=VALUE.")
        try:
            extra = super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            known = [name for one in self.params if isinstance(one, Flag) for name in one.opts]
            ctx.fail(f"There is no flag {error.option_name}. {suggest(error.option_name, known)}")
        if extra:
            ctx.fail(
                f"{extra[0]!r} is one argument too many. Write lists with commas, as in a,b, and put quotes "
                "around a value that has spaces."
            )
        return extra

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {Flag.heading: []}
        for one in self.get_params(ctx):
            if isinstance(one, click.Option) and (entry := one.get_help_record(ctx)):
                sections.setdefault(getattr(one, "heading", Flag.heading), []).append(entry)
        for title, entries in sections.items():
            with formatter.section(title):
                formatter.write_dl(entries)


def command(
    *params: click.Parameter, **settings: Any
) -> Callable[[Callable[[Arguments], int]], click.Command]:
    """Of two parameters with one name, the later counts."""
    distinct = list({one.name: one for one in params}.values())
    settings["context_settings"] = {"help_option_names": ["-h", "--help"]}
    return lambda run: _Command(
        None, params=distinct, callback=lambda **values: run(Arguments(**values)), **settings
    )


def dashed(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def show(arguments: Arguments, document: Any, text: object) -> None:
    """Print a command's result."""
    print(json.dumps(document, indent=2) if arguments.json else text, flush=True)


def tell(note: str) -> None:
    """Print something for the operator that is no part of the result."""
    print(note, file=sys.stderr)


def _one_line(text: str) -> str | None:
    if not text.strip().isprintable():
        raise OptionError("write it as one line of plain text")
    return text.strip() or None


REASON = Flag("--reason", read=_one_line, metavar="TEXT", help="why; it is logged, and shown in the report")
JOB = click.Argument(["job"], metavar="JOB.toml", help="the job file")
JSON = Flag("--json", is_flag=True, help="print the result as JSON")
