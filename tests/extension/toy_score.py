"""A score test of one table, from outside: do more than a share of its records hold a negative number?"""

from dataclasses import dataclass

from dpstats.extension import Options, ScoreSummary, ScoreTest, Wording, option


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DebtOptions(Options):
    allowed: float = option(lambda name, value: min(max(float(value), 0), 1), "the share that may owe", 0.1)


@dataclass(frozen=True, eq=False, repr=False)
class Debts(ScoreSummary):
    owing: int
    records: int

    def score(self, guarantee, question):
        return self.owing - self.options.allowed * self.records


class DebtTest(ScoreTest):
    question = "do too many owe?"
    wording = Wording("debts", "Counted debts in {table}.", ("Few owe.", "Too many owe."), "Some may.")
    inputs, arrangement, option_type = ("table",), "table", DebtOptions

    def measure(self, prepared, workspace):
        rows = self.records(prepared[0], workspace).rows
        return Debts(self.options, int((rows.read(0, rows.count) < 0).any(axis=1).sum()), rows.count)
