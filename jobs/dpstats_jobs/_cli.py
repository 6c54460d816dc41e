"""The `dpstats` command. Each subcommand is imported only when asked for, which keeps `--help` quick."""

import argparse
import gc
import importlib
import io
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial

from dpstats.errors import DPStatsError, InputError, OptionError
from dpstats.extension import suggest

# Listed here as well as in the table of tests, which `--help` must not wait for.
_TEST_COMMANDS = {
    "drift": "which column moved, which way, where, and in what share of records?",
    "mmd": "do two samples differ?",
    "hsic": "are two sets of variables dependent?",
    "groups": "do several groups differ?",
    "memorization": "is a synthetic table closer to its training records than to others?",
}
_COMMANDS = {
    "demo": "run three private tests and a week of nightly audits, on generated data",
    **_TEST_COMMANDS,
    "reproduce": "rerun the paper's experiments, and write tables and figures",
    "plan": "what a test will take: tasks, memory, scratch, time and noise; spends nothing",
    "doctor": "can every worker run a test, and reach its storage?",
    "inspect": "show how a table is read (for the operator; not private)",
    "init": "write a job file for a table, to review",
    "run": "run a job's checks for a date, and charge its ledger",
    "ack": "acknowledge a watched check's incident, so that what it named is watched again",
    "ledger": "show a job's privacy budgets, or raise one",
    "report": "write a job's HTML report",
    "submit": "hand a job's run to this machine, SLURM, Spark or Kubernetes",
    "status": "show how a submitted run is doing",
    "logs": "print a submitted run's output",
    "cancel": "stop a submitted run",
    "audit": "check a privacy claim against a mechanism's outputs, a function or a training run",
}


def program() -> int:
    """`main`, in a process of its own. Collecting the imports' objects would be a fifth of a short run."""
    gc.set_threshold(100_000)
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # A decision is paid for: an encoding without ε must not lose it.
        sys.stdout.reconfigure(errors="backslashreplace")
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # Not under nohup.
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # argparse would take a value such as -3:3 for a flag, but not with a space in front.
    words = [re.sub(r"^(-\.?\d.*[:,e])", r" \1", word) for word in (sys.argv[1:] if argv is None else argv)]
    # Schedulers stop jobs with SIGTERM: unwind as for Ctrl-C, so that scratch and workers go too.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command = _parse(words)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            return int(command())
    except (DPStatsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return getattr(error, "exit_status", 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)


def _parse(words: list[str]) -> Callable[[], int]:
    """The command that the words ask for, ready to run."""
    parser = argparse.ArgumentParser(
        prog="dpstats", description="Differentially private two-sample and independence tests."
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    asked, summaries = words[0] if words else "", dict(_COMMANDS)
    if asked not in summaries and asked.isidentifier():
        from dpstats.extension import TESTS

        summaries |= {name: TESTS[name].summary for name in TESTS if name not in summaries}
    for name, summary in summaries.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name != asked:
            continue
        if name in _TEST_COMMANDS or name not in _COMMANDS:
            from dpstats_jobs._commands.one_test.procedure import add_test_arguments

            module = importlib.import_module("dpstats_jobs._commands.one_test.running")
            add_test_arguments(command, name)
        else:
            module = importlib.import_module(f"dpstats_jobs._commands.{name}")
            if hasattr(module, "run_words"):
                return partial(module.run_words, command.prog, words[1:])
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        raise _unexpected(unknown[0], commands.choices.get(arguments.command, parser))
    if arguments.version:
        return _print_version
    if arguments.command is None:
        parser.error(f"choose a command: {', '.join(_COMMANDS)}")
    return partial(arguments.run, arguments)


def _print_version() -> int:
    from dpstats import __version__

    print(f"dpstats {__version__}")
    return 0


def _unexpected(word: str, parser: argparse.ArgumentParser) -> OptionError:
    if not word.startswith("-"):
        return OptionError(f"{word!r} is one argument too many. Write lists with commas, as in a,b.")
    flag = word.partition("=")[0]
    # The help starts each flag's entry two spaces in, and sets its description off by two more.
    entries = re.findall(r"(?m)^  (\S.*?)(?:  |$)", parser.format_help())
    known = re.findall(r"--[\w-]+", " ".join(entries))
    return OptionError(f"{parser.prog} has no flag {flag}. {suggest(flag, known)}")
