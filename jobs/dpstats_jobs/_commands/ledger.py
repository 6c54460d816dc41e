"""`dpstats ledger`: show a job's budgets, or raise one."""

import argparse
import json
import warnings
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from dpstats.errors import OptionError
from dpstats.extension import suggest
from dpstats_jobs._budgets.balances import Balance, balances
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", metavar="JOB.toml")
    parser.add_argument(
        "--grant",
        action="append",
        default=[],
        metavar="DATASET=EPSILON[,DELTA]",
        help="add this much to a dataset's budget, for good",
    )
    parser.add_argument(
        "--reason", metavar="TEXT", help="why; logged with the grant, and shown in the report"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(arguments: argparse.Namespace) -> int:
    job, reason = load_job(arguments.job), (arguments.reason or "").strip()
    if bool(arguments.grant) != bool(reason):
        raise OptionError("--grant and --reason go together: every grant is logged with its reason.")
    if not reason.isprintable():
        raise OptionError("--reason must be one line of plain text.")
    grants = [_parse_grant(text, payers_of(job)) for text in arguments.grant]
    with Ledger(job.ledger, create=bool(grants)) as ledger:
        require_known_releases(job, ledger)
        if grants:
            ledger.grant(grants, reason)
        found, label = balances(job, ledger), ledger.database.label
    for note in dict.fromkeys(note for balance in found for note in balance.account.notes):
        warnings.warn(note, stacklevel=1)
    if arguments.json:
        print(json.dumps({"job": job.name, "datasets": [balance.to_dict() for balance in found]}, indent=2))
    else:
        body = "\n\n".join(map(_describe, found)) or "This job has no private dataset."
        print(f"Ledger {label}\n\n{body}")
    return 0


def _parse_grant(text: str, payers: Payers) -> tuple[Payer, Fraction, Fraction]:
    name, _, amounts = text.rpartition("=")
    try:
        epsilon, delta = map(Decimal, amounts.split(",") if "," in amounts else (amounts, "0"))
        sane = all(amount == 0 or 1e-300 < amount < 1e300 for amount in (epsilon, delta))
        valid = name and sane and (epsilon or delta)
    except (InvalidOperation, ValueError):
        valid = False
    if not valid:
        raise OptionError(f"--grant takes a dataset and a positive ε, such as visits=2, not {text!r}.")
    if name not in payers:
        raise OptionError(
            f"The job has no private dataset {name!r}. {suggest(name, payers) if payers else ''}"
        )
    return payers[name], Fraction(epsilon), Fraction(delta)


def _describe(balance: Balance) -> str:
    account = balance.account
    lines = [
        f"{balance.dataset} ({account.budget.accounting} accounting)",
        f"{balance.summary} Left: {in_words(balance.remaining)}.",
        balance.forecast,
    ]
    if balance.shared_with:
        lines.append(f"Shared with {', '.join(balance.shared_with)}.")
    if account.held != PrivacyLoss():
        lines.append(
            f"Of that spent, {in_words(account.budget.price(account.held))} is held by unfinished runs. "
            "Running their dates again, with the checks as they were, costs nothing more."
        )
    return "\n  ".join([*lines, *map(str, account.grants)])
