"""The `dpstats` command. Each subcommand is imported only when asked for, which keeps `--help` quick."""

import gc
import importlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

import click

from dpstats import __version__
from dpstats.errors import DPStatsError, InputError
from dpstats_jobs.errors import ExitStatus

_TAGLINE = (
    "Watch, test and audit sensitive data, and publish only differentially private answers with a known "
    "false-alarm rate."
)
_OPEN_FILES = 10_240  # The most that macOS allows.
# What the help lists, and the module of `_commands` that holds each NAME_command. A test has no module:
# every registered one is a command, and these are named here only because the registry loads NumPy.
_GROUPS: dict[str, dict[str, tuple[str | None, str]]] = {
    "Start here": {
        "demo": ("demo.command", "Take a tour on generated data: three tests and a week of a watch."),
        "inspect": ("inspect", "Show how a table is read. What it prints is not private."),
    },
    "Watch a table": {
        "init": ("job.init", "Write a job file for a table."),
        "run": ("job.run", "Run a job's checks for a date, and charge its budget."),
        "explain": ("job.explain", "Show a column before and after an alarm, for a charge."),
        "ack": ("job.ack", "Close an alarm as a fault, an expected event or a lasting change."),
        "report": ("job.report", "Write a job's HTML report."),
        "ledger": ("job.ledger", "Show, raise or repair a job's privacy budgets."),
    },
    "Test a hypothesis": {
        "drift": (None, "Which column moved, which way, and in what share of records?"),
        "rules": (None, "Do many people have a row that breaks a rule?"),
        "compare": (None, "By how much do two means or rates differ?"),
        "mmd": (None, "Do two samples differ?"),
        "hsic": (None, "Are two sets of variables dependent?"),
        "groups": (None, "Do several groups differ?"),
        "reproduce": ("reproduce", "Rerun the experiments of the paper on private permutation tests."),
    },
    "Audit a release": {
        "audit": ("audit.command", "Check the privacy claim of a mechanism or a training run."),
        "memorization": (None, "Does a synthetic table copy its training records?"),
        "inference": (None, "Does a synthetic table give away a column of those records?"),
    },
    "Run at scale": {
        "plan": ("preflight.plan", "Estimate the time, memory and power of a test or a job, for free."),
        "doctor": ("preflight.doctor", "Check that every worker can run a test or a job."),
        "submit": ("job.submissions", "Run a job in the background, or on SLURM, Spark or Kubernetes."),
        "status": ("job.submissions", "Show how a submitted run is doing."),
        "logs": ("job.submissions", "Print a submitted run's output."),
        "cancel": ("job.submissions", "Stop a submitted run."),
    },
}
_COMMANDS = {name: entry for group in _GROUPS.values() for name, entry in group.items()}


class _LazyGroup(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        module, summary = _COMMANDS.get(cmd_name, (None, None))
        if module is not None:
            found = getattr(
                importlib.import_module(f"dpstats_jobs._commands.{module}"), f"{cmd_name}_command"
            )
            found.help = summary
            return found
        from dpstats.extension import TESTS
        from dpstats_jobs._commands.one_test.running import running_command

        if cmd_name not in TESTS:
            raise click.NoSuchCommand(cmd_name, possibilities={*_COMMANDS, *TESTS}, ctx=ctx)
        return running_command(cmd_name)

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_text(_TAGLINE)
        formatter.write_paragraph()
        super().format_help(ctx, formatter)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for title, group in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary) for name, (_, summary) in group.items()])


_dpstats = _LazyGroup(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog="For the options of a command, run dpstats COMMAND --help.",
)
click.version_option(__version__, message="dpstats %(version)s")(_dpstats)


def program() -> int:
    """`main`, in a process of its own. Collecting the imports' objects would be a fifth of a short run."""
    gc.set_threshold(100_000)
    # A decision is paid for: an encoding without ε must not lose it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # Not under nohup.
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    _allow_open_files()
    status = main()
    gc.freeze()
    return status


def _allow_open_files() -> None:
    """Threads keep a scratch file open for each large table, and a window may have hundreds of dates."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _OPEN_FILES:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (hard if 0 <= hard < _OPEN_FILES else _OPEN_FILES, hard)
            )


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # Schedulers stop jobs with SIGTERM: unwind as for Ctrl-C, so that scratch and workers go too.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        words = list(sys.argv[1:] if argv is None else argv)
        with _dpstats.make_context("dpstats", words) as context, warnings.catch_warnings():
            once = cache(partial(print, file=sys.stderr))
            warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
            return int(_dpstats.invoke(context))
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.UsageError as error:
        error.show()
        return ExitStatus.BAD_INPUT
    except (DPStatsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        usual = ExitStatus.BAD_INPUT if isinstance(error, InputError) else ExitStatus.FAILED
        return getattr(error, "exit_status", usual)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return ExitStatus.INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
