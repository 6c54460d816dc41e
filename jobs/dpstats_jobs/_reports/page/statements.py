"""Each budget as a privacy officer reads it: who is protected, what is spent, and what that rests on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from dpstats_jobs._budgets.balances import Balance, balances
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.premises import Premises, all_premises
from dpstats_jobs._ledger.totals import LoggedCharge
from dpstats_jobs._reports.page.budget_chart import Chart, chart_of
from dpstats_jobs._reports.page.charges import ChargeRun, charge_runs
from dpstats_jobs._reports.page.digest import Digest
from dpstats_jobs._reports.wording import percent

_SIZES = "the sizes of the samples, and which sample a record is in"
_ALWAYS_PUBLIC = (
    "the names and kinds of the columns, and all settings of the job",
    "whether a date's data arrived, and whether its run finished",
)


@dataclass(frozen=True)
class Statement:
    balance: Balance
    premises: dict[str, Premises]  # Of each check that has drawn on the budget, in any job.
    charges: list[ChargeRun]  # Newest first.
    chart: Chart | None

    @property
    def name(self) -> str:
        return self.balance.title

    @property
    def terms(self) -> str:
        balance = self.balance
        terms = [f"{balance.account.budget.accounting} accounting"]
        if balance.covers != [self.name]:
            terms.insert(0, f"covers {', '.join(balance.covers)}")
        if balance.renews:
            terms.append(f"renews {balance.renews}")
        return "; ".join(terms)

    @property
    def values_only(self) -> list[str]:
        return [check for check, premises in self.premises.items() if not premises.presence]

    @property
    def protection(self) -> str:
        if not self.premises:
            return "nothing has been released yet."
        if not (weaker := self.values_only):
            return "its values, and whether it is in the data at all."
        cause = "" if len(weaker) == len(self.premises) else f", because of {', '.join(weaker)}"
        return f"its values only. Whether it is in the data is not protected{cause}."

    @property
    def used(self) -> str:
        """The bar in words."""
        balance = self.balance
        share = f"{percent(balance.share_spent)} used" + (f" in {balance.period}" if balance.period else "")
        if balance.account.budget.accounting == "zcdp":
            return f"{share}, counted in ρ: that adds up from charge to charge, and ε does not."
        return f"{share}."

    @property
    def assumptions(self) -> dict[str, list[str]]:
        """Each with the checks that make it."""
        found = defaultdict(list)
        for check, premises in self.premises.items():
            for assumption in premises.assumptions:
                found[assumption].append(check)
        return found

    @property
    def public(self) -> list[str]:
        items = [item for premises in self.premises.values() for item in premises.public]
        return list(dict.fromkeys([*([_SIZES] if self.values_only else []), *items, *_ALWAYS_PUBLIC]))


def statements(job: Job, ledger: Ledger, digest: Digest) -> list[Statement]:
    """One for each budget, however many of the job's datasets share it."""
    with ledger.database.transaction() as connection:
        premises = all_premises(connection)
    ad_hoc = {(job.name, decision.name, decision.date) for decision in (*digest.ad_hoc, *digest.explanations)}
    found: list[Statement] = []
    for balance in balances(job, ledger):
        if any(balance.dataset in one.balance.datasets for one in found):
            continue
        log = ledger.charge_log(balance.payer)
        runs = charge_runs(log, balance.account.budget, job.name, ad_hoc)
        chart = chart_of(log, balance, digest.tonight)
        found.append(Statement(balance, _drawing_on(log, job, premises), runs, chart))
    return found


def _drawing_on(
    log: Sequence[LoggedCharge], job: Job, premises: dict[tuple[str, str], Premises]
) -> dict[str, Premises]:
    """A round's charge names no check, so to be safe each watched check of its job counts."""
    charged = {(charge.job, charge.check) for charge in log}
    return {
        check if name == job.name else f"{check} of job {name}": own
        for (name, check), own in premises.items()
        if (name, check) in charged or (own.watched and (name, "") in charged)
    }
