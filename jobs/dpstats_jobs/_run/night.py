"""Deciding one date's checks: choose their dates, reserve, read, and then draw each decision in turn."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial

from dpstats.extension import Engine, Question
from dpstats_jobs._budgets.watches import round_terms
from dpstats_jobs._checks.check import Check, Outcome
from dpstats_jobs._checks.document import unasked_document
from dpstats_jobs._checks.watched_check import WatchedCheck, mutes_wholly
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._inputs.opening import claims_of, has_arrived, open_checks, require_arrived, require_tonight
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.snapshots import Snapshots
from dpstats_jobs._inputs.staging import stage_checks
from dpstats_jobs._inputs.windows import Skipped
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.incidents import Incident, incidents_of
from dpstats_jobs._ledger.ledger import Entry, Ledger, Release
from dpstats_jobs._reports.wording import muted_in_words
from dpstats_jobs._run.spending import Spending
from dpstats_jobs.errors import BudgetExhaustedError


@dataclass
class Night:
    """The caller holds the job's lock for the date."""

    job: Job
    ledger: Ledger
    day: date
    revision: str
    tell: Callable[[str], None]
    skipped: dict[str, str] = field(default_factory=dict)  # Why, by the name of a check.
    _snapshots: Snapshots = field(default_factory=Snapshots, init=False)

    def decide(
        self, pending: Sequence[Check], payers: Payers, engine: Callable[[], Engine]
    ) -> Generator[tuple[Release, bool], None, None]:
        """Each decision as soon as it is stored, and whether this run drew it."""
        with closing(self._snapshots):
            self._snapshots.look_at_markers((side for check in pending for side in check.sides), self.day)
            yield from self._decide(pending, payers, engine)

    def _decide(
        self, pending: Sequence[Check], payers: Payers, engine: Callable[[], Engine]
    ) -> Generator[tuple[Release, bool], None, None]:
        job, ledger, day = self.job, self.ledger, self.day
        incidents = incidents_of(ledger, job.name)
        checks = self._with_dates(pending, incidents)
        silent = [
            one
            for one in checks
            if isinstance(one, WatchedCheck) and mutes_wholly(one.muting(day, incidents))
        ]
        active = [check for check in checks if check not in silent]
        with Spending(ledger, job.name, payers, day, self.revision) as spending:
            notes = self._reserve(spending, checks, active)
            require_arrived(silent, day, self._snapshots)
            opened = open_checks(active, day, self._snapshots)
            claims = claims_of(opened, spending.payers, day)
            ledger.claim(claims, dry_run=True)  # A run that fails on its rows must claim nothing.
            with engine().workspace() as workspace:
                inputs = stage_checks(opened, workspace)
                self._snapshots.close()
                ledger.claim(claims)
                for note in [*notes, *self._changed_checks(checks)]:
                    self.tell(note)
                for check in checks:
                    if isinstance(check, WatchedCheck):
                        yield self._ask(spending, check, inputs.get(check), engine())
                    else:
                        yield spending.decide(check, partial(_draw, check, inputs[check], engine()))

    def _with_dates(self, pending: Sequence[Check], incidents: Sequence[Incident]) -> list[Check]:
        stops = history.stopped_nights(self.ledger, self.job.name, date.min, self.day - timedelta(1))

        def is_usable(dataset: Dataset, day: date) -> bool:
            """A date whose own run failed may be damaged. Where gaps are allowed, it is one."""
            return stops.get(day) != "failed" and has_arrived(dataset, day, self._snapshots)

        checks = []
        for check in pending:
            try:
                checks.append(check.on(self.day, incidents, is_usable))
            except Skipped as reason:
                require_tonight(check, self.day, self._snapshots)
                self.skipped[check.name] = str(reason)
        return checks

    def _reserve(self, spending: Spending, checks: Sequence[Check], active: Sequence[Check]) -> list[str]:
        job, ledger, day = self.job, self.ledger, self.day
        for other in history.unfinished_dates(ledger, job.name):
            if other != day:
                self.tell(f"A run of {other} is unfinished, and holds budget. If it has died, run it again.")
        terms = round_terms(job, spending.payers)
        try:
            return spending.reserve(checks, [terms[check.name] for check in active if check.name in terms])
        except BudgetExhaustedError:
            last = history.last_date(ledger, job.name)
            if last is not None and day < last:  # A gap must not hold up the replays after it.
                require_arrived(checks, day, self._snapshots)
            raise

    def _ask(
        self, spending: Spending, check: WatchedCheck, inputs: CheckInputs | None, engine: Engine
    ) -> tuple[Release, bool]:
        """An earlier check may have raised an alarm tonight, so the incidents are read again."""
        muting = check.muting(self.day, incidents_of(self.ledger, self.job.name))
        muted = None if inputs is None else check.muted(muting, inputs.sides)
        if inputs is None or muted is None:
            summary = muted_in_words(muting, wholly=True)
            return spending.pass_over(
                check, unasked_document(check.name, check.test, self.day, self.revision, "open", summary)
            )

        def draw(entry: Entry, question: Question) -> Outcome:
            outcome = check.run(inputs, entry, engine, question)
            summary = " ".join([outcome.document["summary"], muted_in_words(muting, wholly=False)]).strip()
            return replace(outcome, document=outcome.document | {"summary": summary, "muted": bool(muting)})

        return spending.ask(check, round_terms(self.job, spending.payers)[check.name], muted, draw)

    def _changed_checks(self, pending: Sequence[Check]) -> list[str]:
        earlier = history.decisions(self.ledger, self.job.name, self.day, self.day)
        decided = {one.check for one in earlier if one.revision == self.revision}
        return [
            f"Check {check.name!r} was decided for {self.day} under other settings or another share of α, so "
            f"this is a new release{'' if isinstance(check, WatchedCheck) else ', with a new charge'}."
            for check in pending
            if check.name in decided and not check.ad_hoc
        ]


def _draw(check: Check, inputs: CheckInputs, engine: Engine, entry: Entry) -> Outcome:
    outcome = check.run(inputs, entry, engine)
    return replace(outcome, document=outcome.document | {"ad_hoc": True}) if check.ad_hoc else outcome
