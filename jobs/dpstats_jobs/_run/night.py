"""One date of a job, or one ad-hoc check: replay, choose dates, reserve, measure, decide, store, publish.

A replay reads no data, so whatever needs the numerical libraries is imported by the steps that use it.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dpstats.errors import AssumptionWarning
from dpstats.extension import Engine, Question
from dpstats_jobs._budgets.payers import pooled
from dpstats_jobs._budgets.watches import round_terms
from dpstats_jobs._checks.check import Check
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.dates import today
from dpstats_jobs._config.schedule import is_due, schedule_in_words
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.windows import Skipped
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision, State
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import Entry, Ledger
from dpstats_jobs._ledger.rounds import RoundTerms
from dpstats_jobs._reports.files import require_known_releases, require_output, write_ad_hoc, write_release
from dpstats_jobs._reports.wording import muted_in_words
from dpstats_jobs._run.spending import Spending
from dpstats_jobs.errors import BudgetExhaustedError, DataNotArrivedError, LedgerError

if TYPE_CHECKING:
    from dpstats_jobs._inputs.sources import Sources
    from dpstats_pipeline.extension import Table

STOPS = (Exception, KeyboardInterrupt)  # The command turns SIGTERM into the latter.
_STATUSES: dict[type, str] = {DataNotArrivedError: "missing", BudgetExhaustedError: "exhausted"}


@dataclass
class Night:
    """Whatever stops `run`, `decisions` has all that was settled before."""

    job: Job  # For an ad-hoc check, with that as its only one.
    ledger: Ledger
    payers: Payers
    day: date
    revision: str
    engine: Callable[[], Engine]  # It starts when it is first needed.
    tell: Callable[[str], None]
    backfill: Sequence[date] = ()
    release: Path | None = field(default=None, init=False)
    _settled: dict[str, Decision] = field(default_factory=dict, init=False)  # By the name of a check.
    _terms: dict[str, RoundTerms] = field(default_factory=dict, init=False)  # Of those that have a round.

    @property
    def decisions(self) -> tuple[Decision, ...]:
        return tuple(self._settled[one.name] for one in self.job.checks if one.name in self._settled)

    def run(self) -> None:
        # An ad-hoc check takes the job's own lock, since each run refunds all of that date's reservations.
        waiting = partial(self.tell, f"Waiting for another run of {self.day} to finish.")
        with self.ledger.database.lock(self.job.lock_name(self.day), waiting):
            due: list[Check] = []
            try:
                due = self._replay()
                require_output(self.job)
                if due:
                    self._decide(due)
                self._publish()
            except STOPS as fault:
                self._stop(fault, due)
                raise
            self._record("finished")

    def _replay(self) -> list[Check]:
        """Settle the checks that are stored or not due, and return the others."""
        checks = self.job.checks
        if stored := self._stored(checks):
            self._settled |= {one.name: one for one in stored}
            self._warn_of_moved_data()
        for check in checks:
            if check.name not in self._settled and not is_due(check.every, self.day):
                self._settle(self._untested(check, "skipped", f"It runs {schedule_in_words(check.every)}."))
        return [check for check in checks if check.name not in self._settled]

    def _decide(self, due: Sequence[Check]) -> None:
        from dpstats_jobs._inputs.opening import Tables, claims_of, open_checks, require_arrived, tables_of
        from dpstats_jobs._inputs.sources import Sources
        from dpstats_jobs._inputs.staging import stage_checks

        job, ledger, day = self.job, self.ledger, self.day
        if day > today() + timedelta(1):  # A day's grace, for time zones.
            self.tell(f"{day} is in the future. Its checks are charged like any others.")
        summarised: Tables = {}

        def claim(dataset: Dataset, tables: "Mapping[date, Table]") -> None:
            summarised.update(own := {(dataset, one): table for one, table in tables.items()})
            ledger.claim(claims_of(own, pooled(self.payers, ledger)), dry_run=True)

        with closing(Sources(ledger)) as sources:
            sources.look_at_markers((side for check in due for side in check.sides), day)
            past = Past(
                day=day,
                revision=self.revision,
                backfill=self.backfill,
                incidents=job.incidents(ledger),
                decided=self._decided,
                last_stored=partial(history.last_stored, ledger, job.name),
                days_kept=max(check.days_kept for check in job.checks),
                store=job.state,
                sources=sources,
                engine=self.engine,
                claim=claim,
            )
            checks = self._choose_dates(due, past)
            silent = [one for one in checks if _mutes_wholly(one.muting(past))]
            active = [check for check in checks if check not in silent]
            with Spending(ledger, job.name, self.payers, day, self.revision) as spending:
                notes = self._reserve(spending, checks, active, sources)
                require_arrived(silent, day, sources)
                opened = open_checks(active, day, sources)
                claims = claims_of(summarised | tables_of(opened, day), spending.payers)
                ledger.claim(claims, dry_run=True)  # A run that fails on its rows must claim nothing.
                with self.engine().workspace() as workspace:
                    inputs = stage_checks(opened, workspace)
                    sources.close()
                    ledger.claim(claims)
                    sources.keep_pins()
                    for note in [*notes, *self._changed_checks(checks)]:
                        self.tell(note)
                    for check in checks:
                        self._settle(decision := self._answer(spending, check, inputs.get(check), past))
                        if decision.reject:  # Its incident bears on the checks after it.
                            past.incidents = job.incidents(ledger)

    def _decided(self, check: str, first: date) -> set[date]:
        return {
            one.date
            for one in history.decisions(self.ledger, self.job.name, first, self.day)
            if one.check == check
        }

    def _choose_dates(self, due: Sequence[Check], past: Past) -> list[Check]:
        from dpstats_jobs._inputs.opening import has_arrived, require_tonight

        stops = history.stopped_nights(self.ledger, self.job.name, date.min, self.day - timedelta(1))

        def is_usable(dataset: Dataset, day: date) -> bool:
            """A date whose own run failed may be damaged. Where gaps are allowed, it is one."""
            return stops.get(day) != "failed" and has_arrived(dataset, day, past.sources)

        checks = []
        for check in due:
            try:
                checks.append(check.on(self.day, past.incidents, is_usable).recall(past))
            except Skipped as reason:
                require_tonight(check, self.day, past.sources)
                self._settle(self._untested(check, reason.state, str(reason)))
        return checks

    def _reserve(
        self, spending: Spending, checks: Sequence[Check], active: Sequence[Check], sources: "Sources"
    ) -> list[str]:
        from dpstats_jobs._inputs.opening import require_arrived

        job, ledger, day = self.job, self.ledger, self.day
        for other in history.unfinished_dates(ledger, job.name):
            if other != day:
                self.tell(f"The run of {other} is unfinished. If it has died, run it again: it is paid for.")
        terms = self._terms = round_terms(job, spending.payers)
        try:
            return spending.reserve(checks, [terms[check.name] for check in active if check.name in terms])
        except BudgetExhaustedError:
            last = history.last_date(ledger, job.name)
            if last is not None and day < last:  # A gap must not hold up the replays after it.
                require_arrived(checks, day, sources)
            raise

    def _answer(self, spending: Spending, check: Check, inputs: CheckInputs | None, past: Past) -> Decision:
        muting = check.muting(past)
        named = frozenset(one.column_name for one in muting)
        muted = None if inputs is None or _mutes_wholly(muting) else check.still_asked(inputs, named)
        if inputs is None or muted is None:
            return self.ledger.release(self._untested(check, "open", muted_in_words(muting, wholly=True)))

        def draw(entry: Entry, question: Question) -> Decision:
            decision = check.run(inputs, entry, self.engine(), question)
            summary = " ".join([decision.summary, muted_in_words(muting, wholly=False)]).strip()
            return replace(decision, summary=summary, muted=bool(muting))

        return spending.decide(check, draw, self._terms.get(check.name), muted)

    def _publish(self) -> None:
        if not self._is_ad_hoc:
            self.release = write_release(self.job, self.ledger, self.day, self.revision, self.decisions)
        elif self.decisions[0].released_at:
            self.release = write_ad_hoc(self.job, self.decisions[0])

    def _stop(self, fault: BaseException, due: Sequence[Check]) -> None:
        if isinstance(fault, KeyboardInterrupt):  # It may come just as a decision is stored.
            with suppress(LedgerError):
                self._settled |= {one.name: replace(one, replayed=False) for one in self._stored(due)}
        if any(one.released_at and not one.replayed for one in self.decisions):
            with suppress(LedgerError, OSError):
                self._publish()  # They are about to be shown, and their file is what betrays a lost ledger.
        with suppress(LedgerError):
            self._record(status_after(fault))

    def _record(self, status: str) -> None:
        if not self._is_ad_hoc:
            history.record_status(self.ledger, self.job.name, self.day, status)

    @property
    def _is_ad_hoc(self) -> bool:
        return self.job.checks[0].ad_hoc

    def _key(self, check: Check) -> str:
        return check.key(self.job.name, self.day, self.revision)

    def _stored(self, checks: Sequence[Check]) -> list[Decision]:
        return list(self.ledger.releases(map(self._key, checks)).values())

    def _untested(self, check: Check, state: State, why: str) -> Decision:
        return Decision(self._key(check), check.name, check.test, self.day, self.revision, state, why)

    def _settle(self, decision: Decision) -> None:
        self._settled[decision.name] = decision
        for change in decision.schema_changes:
            self.tell(f"{self.day}, check {decision.name!r}: {change}")

    def _changed_checks(self, checks: Sequence[Check]) -> list[str]:
        earlier = history.decisions(self.ledger, self.job.name, self.day, self.day)
        decided = {one.check for one in earlier if one.revision == self.revision}
        return [
            f"Check {check.name!r} was already run for {self.day}, but under other settings or another "
            f"share of α. This is a new release{'' if check.name in self._terms else ', with a new charge'}."
            for check in checks
            if check.name in decided and not check.ad_hoc
        ]

    def _warn_of_moved_data(self) -> None:
        """A key has a path as it is written, so another folder or variable leads to the same decisions."""
        for name in self.payers:
            dataset = self.job.datasets[name]
            is_read = any(side.dataset is dataset for check in self.job.checks for side in check.sides)
            if is_read and not self.ledger.knows([dataset.location]):
                warnings.warn(
                    f"Dataset {name!r} now leads to {dataset.location}, but the decisions that are replayed "
                    f"for {self.day} were drawn from another place. If this is other data, give the job "
                    "another name.",
                    AssumptionWarning,
                    stacklevel=2,
                )


def _mutes_wholly(muting: Sequence[Incident]) -> bool:
    return any(one.mutes == "check" for one in muting)


def status_after(fault: BaseException | None) -> str:
    return "finished" if fault is None else _STATUSES.get(type(fault), "failed")


@contextmanager
def open_ledger(job: Job) -> Iterator[Ledger]:
    """It must protect nothing that the job calls public, and know all that the job has published."""
    with Ledger(job.ledger) as ledger:
        for dataset in job.datasets.values():
            if dataset.budget is None:
                ledger.require_public(dataset.name, dataset.location)
        require_known_releases(job, ledger)
        yield ledger


def warn_of_repeated_records(job: Job) -> None:
    for check in (check for check in job.checks if check.may_repeat_records):
        warnings.warn(
            f"Check {check.name!r} has a window of several dates. Someone who is on k of them counts as "
            "k records, and loses k times the ε. Give the dataset a unit.",
            AssumptionWarning,
            stacklevel=3,
        )
