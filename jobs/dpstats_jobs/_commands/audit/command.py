"""`dpstats audit`: check a privacy claim against stored outputs, a function, or one training run."""

import itertools
import json
import operator
from pathlib import Path
from typing import Any

import click

from dpstats import audit_function, audit_mechanism, audit_membership
from dpstats._audit.named_function import DEFAULT_TIMEOUT, NamedFunction
from dpstats._audit.options import DEFAULT_RUNS, check_audit_options
from dpstats.errors import OptionError
from dpstats_jobs._auto_engine import for_python_code
from dpstats_jobs._checks.audits.frames import frame_of
from dpstats_jobs._checks.audits.options import CLAIM, OF_FUNCTIONS, RENYI_CLAIM
from dpstats_jobs._commands.audit.tables import read_canaries, read_outputs
from dpstats_jobs._commands.flags.declaring import JSON, Arguments, Flag, command, headed, show
from dpstats_jobs._commands.flags.engine import ENGINE_FLAGS
from dpstats_jobs._commands.flags.tables import READING_FLAGS, read_options
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs.errors import ExitStatus
from dpstats_pipeline.extension import name_list, open_table

_CLAIM = *CLAIM, "confidence"
_OF_MECHANISMS = *RENYI_CLAIM, "low_bits", "seed"
_OF_RUNNING = "data", "timeout", "kind", "address", "master", "workers"
# The flags that only some of the three audits take.
_FLAGS = {
    "two files of outputs": (*_OF_MECHANISMS, "columns"),
    "--function": (*_OF_MECHANISMS, *OF_FUNCTIONS, *_OF_RUNNING),
    "--membership": ("score", "member", "guesses"),
}
_DEEPEST = 32


def _json(text: str) -> Any:
    try:
        if max(itertools.accumulate((mark in "[{") - (mark in "]}") for mark in text), default=0) > _DEEPEST:
            raise OptionError(f"it is nested more than {_DEEPEST} deep. Give a flatter one")
        return json.loads(text)
    except json.JSONDecodeError:
        raise OptionError("give JSON, such as 3 or [1,1,1]") from None


def _neighbours(text: str) -> Any:
    return text if text.isalpha() else _json(text)


def _bounds(text: str) -> tuple[Any, Any]:
    """One range, or one for each value of a record."""
    try:
        lows, highs = zip(*(map(float, one.split(":")) for one in text.split(",")), strict=True)
    except ValueError:
        raise OptionError("give a range such as 0:1, or one for each value: 0:1,0:99") from None
    return (lows, highs) if len(lows) > 1 else (lows[0], highs[0])


@command(
    click.Argument(
        ["a"], required=False, help="a mechanism's outputs on one input, one run a row: .npy, Zarr or a table"
    ),
    click.Argument(["b"], required=False, help="its outputs on a neighbouring input"),
    Flag("--claimed-epsilon", type=float, metavar="EPSILON", help="the ε that is claimed"),
    Flag("--delta", type=float, default=0.0, metavar="DELTA", help="the δ that is claimed (default: 0)"),
    Flag(
        "--renyi-order",
        type=float,
        metavar="ORDER",
        help="read --claimed-epsilon as Rényi privacy of this order",
    ),
    Flag("--claimed-rho", type=float, metavar="RHO", help="the ρ that is claimed, for zCDP"),
    Flag("--claimed-mu", type=float, metavar="MU", help="the μ that is claimed, for Gaussian privacy"),
    Flag("--confidence", type=float, default=0.95, help="the confidence of the lower bound (default: 0.95)"),
    Flag("--columns", metavar="A,B", help="the columns that the mechanism releases (default: all)"),
    Flag(
        "--no-low-bits",
        "low_bits",
        is_flag=True,
        default=None,
        read=operator.not_,
        help="do not look for leaks in the low bits of floats",
    ),
    Flag("--seed", type=int, help="fix which runs find an event, and which count it"),
    Flag("--fail-on-reject", is_flag=True, help="exit with status 4 if the claim is violated"),
    Flag(
        "--fail-on-inconclusive",
        is_flag=True,
        help="exit with status 6 if the audit was too small to refute the claim",
    ),
    JSON,
    *headed(
        "running a function",
        Flag(
            "--function",
            metavar="MODULE:NAME",
            help="the function to run, from this folder or an installed package",
        ),
        Flag(
            "--data", metavar="JSON", help="a made-up input, such as [1,1,1], or with --unit a table's path"
        ),
        Flag("--unit", metavar="COLUMN", help="in a table, the column that identifies a person"),
        Flag(
            "--neighbours",
            read=_neighbours,
            help="the neighbouring inputs to try: one (default), all, records, or a JSON list",
        ),
        Flag("--bounds", read=_bounds, metavar="LOW:HIGH", help="the range of the input's values"),
        Flag(
            "--runs",
            type=float,
            metavar="N",
            help=f"how often to run it on each input (default: {DEFAULT_RUNS})",
        ),
        Flag(
            "--timeout",
            type=float,
            metavar="SECONDS",
            help=f"fail if a block of runs takes longer (default: {DEFAULT_TIMEOUT:g})",
        ),
        Flag(
            "--batched",
            is_flag=True,
            default=None,
            help="the function takes (data, count) and returns that many outputs",
        ),
    ),
    *headed(
        "one training run",
        Flag(
            "--membership",
            metavar="TABLE",
            help="a table with a row for each canary. The result is not private",
        ),
        Flag(
            "--score",
            metavar="COLUMN",
            help="the attack's score, higher for a likely member (default: score)",
        ),
        Flag(
            "--member",
            metavar="COLUMN",
            help="true if a fair coin put the canary in the training set (default: member)",
        ),
        Flag("--guesses", type=int, help="how many canaries to guess on (default: try several numbers)"),
    ),
    *READING_FLAGS,
    *ENGINE_FLAGS,
    epilog="Give one thing to audit: A and B, or --function with --data, or --membership.",
)
def audit_command(arguments: Arguments) -> int:
    _check(arguments)
    if arguments.function is not None:
        result: Any = _audit_function(arguments)
    elif arguments.membership is not None:
        columns = arguments.score or "score", arguments.member or "member"
        canaries = read_canaries(arguments.membership, read_options(arguments), *columns)
        result = audit_membership(*canaries, **_passed(arguments, *_CLAIM, "guesses"))
    else:
        chosen = None if arguments.columns is None else name_list("columns", arguments.columns)
        a, b = read_outputs((arguments.a, arguments.b), read_options(arguments), chosen)
        result = audit_mechanism(a, b, **_passed(arguments, *_CLAIM, *_OF_MECHANISMS))
    show(arguments, result.to_dict(), result)
    if arguments.fail_on_inconclusive and result.verdict == "inconclusive":
        return ExitStatus.INCONCLUSIVE
    return ExitStatus.REJECTED if arguments.fail_on_reject and result.violated else 0


def _check(arguments: Arguments) -> None:
    subjects = arguments.a, arguments.function, arguments.membership
    asked = [name for name, subject in zip(_FLAGS, subjects, strict=True) if subject is not None]
    if len(asked) != 1 or (arguments.a is None) != (arguments.b is None):
        raise OptionError(
            "Give one thing to audit: two files of outputs, or --function MODULE:NAME with --data, or "
            "--membership TABLE."
        )
    for names in _FLAGS.values():
        for name in _passed(arguments, *names).keys() - set(_FLAGS[asked[0]]):
            flag = next(one.opts[0] for one in audit_command.params if one.name == name)
            takers = " or ".join(subject for subject in _FLAGS if name in _FLAGS[subject])
            raise OptionError(f"{flag} goes with {takers}, not with {asked[0]}.")
    if arguments.checkpoint is not None:
        raise OptionError("An audit keeps no checkpoint, since its runs must be fresh. Drop --checkpoint.")
    claim = check_audit_options(**_passed(arguments, *_CLAIM, *RENYI_CLAIM, "seed"))
    for flag in ("reject", "inconclusive"):
        if getattr(arguments, f"fail_on_{flag}") and claim.figure is None:
            raise OptionError(f"--fail-on-{flag} needs a claim to check. Add --claimed-epsilon.")


def _audit_function(arguments: Arguments) -> Any:
    if arguments.data is None:
        raise OptionError("--function needs an input to run on. Make up a small one, as in --data [1,1,1].")
    if not arguments.unit and Path(arguments.data).suffix[1:].isalpha():
        raise OptionError("--data is a table, so add --unit: the column that identifies a person.")
    try:
        data = (
            frame_of(open_table(arguments.data, read_options(arguments)))
            if arguments.unit
            else _json(arguments.data)
        )
    except OptionError as error:
        raise OptionError("In --data: ", error) from None
    # A wrong name should not wait for a cluster to start.
    function = NamedFunction(arguments.function, Path.cwd(), **_passed(arguments, "timeout")).for_one_audit()
    options = _passed(arguments, *_CLAIM, *_OF_MECHANISMS, *OF_FUNCTIONS)
    with open_engine(EngineSettings.from_flags(vars(arguments))) as chosen, for_python_code(chosen) as engine:
        return audit_function(function, data, engine=engine, **options)


def _passed(arguments: Arguments, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
