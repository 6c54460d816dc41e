"""`dpstats ledger`: show a job's budgets, raise one, bring one into a named budget, or repair them."""

import warnings
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from dpstats._suggestions import suggest
from dpstats.errors import OptionError
from dpstats_jobs._budgets.balances import Balance, balances
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._commands.flags.declaring import (
    JOB,
    JSON,
    REASON,
    Arguments,
    Flag,
    command,
    dashed,
    show,
    tell,
)
from dpstats_jobs._config.plurals import counted
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Payer, Payers
from dpstats_jobs._ledger.joining import join
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.repairs import confirm_clock
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs._reports.overview import write_overview
from dpstats_jobs._run.recovery import recover
from dpstats_jobs.errors import JobFileError


@command(
    JOB,
    Flag(
        "--grant",
        multiple=True,
        metavar="DATASET=EPSILON[,DELTA]",
        help="raise a dataset's budget, or a named budget, by this much, until it next renews",
    ),
    Flag(
        "--join",
        multiple=True,
        metavar="DATASET",
        help="move what this dataset has spent into the named budget that the job file now gives it",
    ),
    Flag(
        "--recover",
        is_flag=True,
        help="after restoring a backup of the ledger, charge what was published since",
    ),
    Flag(
        "--confirm-clock",
        is_flag=True,
        help="confirm today's date, after a run has refused to trust the clock",
    ),
    REASON,
    JSON,
)
def ledger_command(arguments: Arguments) -> int:
    job, reason = load_job(arguments.job), arguments.reason
    changes = [name for name in ("grant", "join", "recover", "confirm_clock") if getattr(arguments, name)]
    if changes and not reason:
        raise OptionError(
            f'Each change is logged with its reason. Add --reason "TEXT" to {dashed(changes[0])}.'
        )
    if reason and not changes:
        raise OptionError("--reason is for a change. Add --grant, --join, --recover or --confirm-clock.")
    if arguments.grant and arguments.join:
        raise OptionError("--join and --grant are separate steps. Join first, and see what is left.")
    payers = payers_of(job)
    grants = [_parse_grant(text, payers) for text in arguments.grant]
    joining = [(_payer(name, payers), name) for name in arguments.join]
    with Ledger(job.ledger, create=bool(grants) or arguments.recover) as ledger:
        if arguments.confirm_clock:
            confirm_clock(ledger, payers.values(), reason)
        if arguments.recover:
            count = recover(job, ledger, reason)
            tell(f"Recovered {counted(count, 'decision')}. Do the same for this ledger's other jobs.")
        require_known_releases(job, ledger)
        before = balances(job, ledger) if grants else []
        if grants:
            ledger.grant(grants, reason)
        if joining:
            join(ledger, joining, reason)
        try:
            found, label = balances(job, ledger), ledger.database.label
        except JobFileError as error:
            if not joining:
                raise
            warnings.warn(f"Joined {', '.join(arguments.join)}. {error}", stacklevel=1)
            show(arguments, {"job": job.name, "datasets": []}, "Joined. Now do what the warning says.")
            return 0
        if changes and job.folder.exists():
            write_overview(job, ledger)
    for note in dict.fromkeys(note for balance in found for note in balance.account.notes):
        warnings.warn(note, stacklevel=1)
    shown = [one for one in found if one.budget_name is None or one.dataset == one.datasets[0]]
    paragraphs = [*map(_describe, shown), *_gains(before, found)] or ["This job has no private dataset."]
    document = {"job": job.name, "datasets": [balance.to_dict() for balance in found]}
    show(arguments, document, "\n\n".join([f"Ledger {label}", *paragraphs]))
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
    named = {payer.budget.name: payer for payer in payers.values() if payer.budget.name is not None}
    if name in payers and named.get(name, payers[name]) != payers[name]:
        raise OptionError(
            f"{name!r} is both a budget and a dataset with another budget. Rename the dataset, or grant to "
            f"{named[name].dataset!r} if you mean the budget."
        )
    return _payer(name, named | payers), Fraction(epsilon), Fraction(delta)


def _payer(name: str, payers: Payers) -> Payer:
    if name not in payers:
        raise OptionError(
            f"The job has no private dataset {name!r}. {suggest(name, payers) if payers else ''}"
        )
    return payers[name]


def _gains(before: list[Balance], after: list[Balance]) -> list[str]:
    """Under zcdp, twice the ε buys nearly four times the nights, so a grant is told as what it buys."""
    gains = (
        f"Before this grant, the rest of the {new.payer.title} bought {old.purchases}. It now buys "
        f"{new.purchases}.{f' The grant ends with {new.period}.' if new.period else ''}"
        for old, new in zip(before, after, strict=False)
        if len(new.account.grants) > len(old.account.grants)
    )
    return list(dict.fromkeys(gains))


def _describe(balance: Balance) -> str:
    account = balance.account
    lines = [
        f"{balance.title} ({account.budget.accounting} accounting)",
        f"{balance.summary} Left: {in_words(account.budget.left(account.most_spent))}.",
        balance.buys,
        balance.forecast,
    ]
    if balance.budget_name is not None:
        lines.append(f"Drawn on by {', '.join(balance.covers)}, and by any other job that names it.")
    elif balance.shared_with:
        lines.append(f"Shared with {', '.join(balance.shared_with)}.")
    if account.held != PrivacyLoss():
        lines.append(
            f"Of what is spent, {in_words(account.budget.price(account.held))} is held by unfinished runs. "
            "Running their dates again, with the checks as they were, costs nothing more."
        )
    return "\n  ".join([*lines, *map(str, account.joins + account.grants + account.repairs)])
