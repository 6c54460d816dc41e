"""What `plan` and `doctor` look at: one test, or a night of a job. No row is read, and nothing written."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from dpstats.extension import TESTS
from dpstats_jobs._checks.workload import Workload
from dpstats_jobs._commands.flags.declaring import JOB, JSON, Arguments, Flag, command
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._commands.one_test.inputs import named_selections
from dpstats_jobs._commands.one_test.procedure import command_of, procedure_of
from dpstats_jobs._commands.one_test.reference import like_reference, reference_selection

if TYPE_CHECKING:
    from dpstats_jobs._run.preview import NightPreview

_DATE = Flag("--date", metavar="DATE", help="the date to look at (default: today, or else yesterday)")


class PreviewCommand(click.Command):
    """A command with two forms, which its words tell apart: one for a job file, and one for each test."""

    def __init__(self, of_test: Callable[[Arguments], int], of_job: Callable[[Arguments], int]) -> None:
        super().__init__(None)
        self._of_test, self._of_job = of_test, of_job

    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        if not args or any(word.lower().endswith(".toml") for word in args):
            form = command(JOB, _DATE, JSON, *ENGINE_FLAGS)(self._of_job)
        elif args and args[0] in TESTS:
            form, info_name, args = command_of(args[0], self._of_test), f"{info_name} {args[0]}", args[1:]
        else:
            form = command_of(_implied_test(args), self._of_test)
        form.help = (
            f"{self.help}\n\nGive a job file, or a test's name and then its arguments, as in "
            "mmd a.csv b.csv --epsilon 1."
        )
        return form.make_context(info_name, args, parent, **extra)


def _implied_test(words: Sequence[str]) -> str:
    if any(word.startswith("--groups") for word in words):
        return "groups"
    return "hsic" if any(word.startswith(("--x-columns", "--y-columns")) for word in words) else "mmd"


def preview_test(arguments: Arguments) -> Workload:
    """Without --epsilon, a test that has --nonprivate is taken to be so."""
    if arguments.epsilon is None and arguments.nonprivate is not None:
        arguments.nonprivate = True
    procedure, references = procedure_of(arguments), {}
    if arguments.reference is not None:
        selection = reference_selection(arguments)
        references[selection] = selection.shapes()
        arguments = like_reference(arguments, references[selection][0])
    groups = named_selections(arguments, procedure)
    return Workload.of(procedure, {one: one.shapes(group) for group in groups for one in group} | references)


def preview_job(arguments: Arguments) -> "NightPreview":
    from dpstats_jobs._run.preview import preview_night  # A single test need not wait for the ledger.

    night = preview_night(arguments.job, arguments.date)
    if arguments.date is None and night.missing:
        earlier = preview_night(arguments.job, "yesterday")
        night = night if earlier.missing else earlier
    return night
