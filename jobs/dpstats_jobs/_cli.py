"""The `dpstats` command. Each subcommand is imported only when asked for, which keeps `--help` quick."""

import gc
import importlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import click

from dpstats import __version__
from dpstats.errors import DPStatsError, InputError
from dpstats_jobs.errors import ExitStatus

_OPEN_FILES = 10_240  # The most that macOS allows.
# What the help lists, and the module of `_commands` that holds each NAME_command. A test has no module:
# every registered one is a command, and these are named here only because the registry loads NumPy.
_COMMANDS = {
    "demo": ("demo.command", "run three private tests and a week of nightly audits, on generated data"),
    "drift": (None, "which column moved, which way, where, and in what share of records?"),
    "rules": (None, "do many people have a row that breaks a rule?"),
    "compare": (None, "by how much do two means or rates differ?"),
    "mmd": (None, "do two samples differ?"),
    "hsic": (None, "are two sets of variables dependent?"),
    "groups": (None, "do several groups differ?"),
    "memorization": (None, "is a synthetic table closer to its training records than to others?"),
    "inference": (None, "does a synthetic table give away a column of its training records?"),
    "reproduce": ("reproduce", "rerun the paper's experiments, and write tables and figures"),
    "plan": ("preflight.plan", "what a test or a job will take: memory, time and noise; spends nothing"),
    "doctor": ("preflight.doctor", "can every worker run a test or a job, and reach its storage?"),
    "inspect": ("inspect", "show how a table is read (for the operator; not private)"),
    "init": ("job.init", "write a job file for a table, to review"),
    "run": ("job.run", "run a job's checks for a date, and charge its ledger"),
    "ack": (
        "job.ack",
        "say what a watched check's alarm was: a fault, an expected event or a lasting change",
    ),
    "explain": ("job.explain", "show the column that an alarm named, before and after, for a charge"),
    "ledger": ("job.ledger", "show a job's privacy budgets; raise or recover one"),
    "report": ("job.report", "write a job's HTML report"),
    "submit": ("job.submissions", "hand a job's run to this machine, SLURM, Spark or Kubernetes"),
    "status": ("job.submissions", "show how a submitted run is doing"),
    "logs": ("job.submissions", "print a submitted run's output"),
    "cancel": ("job.submissions", "stop a submitted run"),
    "audit": ("audit.command", "check a privacy claim against outputs, a function or a training run"),
}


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

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, message="dpstats %(version)s")
def _dpstats() -> None:
    """Watch, test and audit sensitive data, and publish only differentially private answers with a known
    false-alarm rate.
    """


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
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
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
