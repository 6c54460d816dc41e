from fractions import Fraction

from dpstats_jobs._ledger import accounts
from dpstats_jobs._ledger.accounting import Budget
from dpstats_jobs._ledger.ledger import Ledger


def test_a_reader_does_not_see_half_of_a_budget_that_another_run_opens(postgres):
    payer = accounts.Payer("job", "visits", ("/visits",), Budget(Fraction(3), Fraction(0), "sum", name="all"))
    address = postgres()
    with Ledger(address) as ours, Ledger(address) as theirs:
        with ours.database.transaction() as reading:
            assert accounts.named(reading, "all") is None
            with theirs.database.transaction(write=True) as writing:
                accounts.open_account(writing, payer)
            assert accounts.find_account(reading, payer).number is None
        assert ours.account_number(payer) is not None
