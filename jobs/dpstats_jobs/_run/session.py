"""Checks that are in no job file, on a job's datasets and budgets."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, Self

from dpstats._docstrings import documented
from dpstats.extension import Engine
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.kinds import kinds_by_test
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._config.section import valid_name
from dpstats_jobs._engines import open_engine
from dpstats_jobs._jobfile.checks import parse_ad_hoc
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.decision import CheckResult
from dpstats_jobs._reports.overview import write_overview
from dpstats_jobs._run.night import Night, open_ledger, warn_of_repeated_records
from dpstats_jobs._run.runner import run
from dpstats_pipeline.extension import require_main_guard

_log = logging.getLogger("dpstats_jobs")
# An ad-hoc check is never watched, the job sets `public` itself, and no alarm may mean equivalence.
_REFUSED = "watch", "baseline_weeks", "history_days", "factor", "public", "margin"
_KEYS = dict.fromkeys(["name", "test"]) | {
    key: None
    for test, kind in kinds_by_test().items()
    for key in kind.known_keys(test, {})
    if key not in _REFUSED
}


class Session:
    r"""Ask checks one at a time, and charge them to the ledger of a job file.

    A session reads the job file once, which needs only its datasets. It keeps the job's engine until its
    ``with`` block ends or you call `close`. It holds no lock and no connection between checks, so a notebook
    may leave it open for days. In a script, put it under ``if __name__ == "__main__":``, since local Dask
    workers import the script. The default engine, "auto", starts them only for a long audit of a mechanism.

    Parameters
    ----------
    job : path
        The job file.
    tell : callable, optional
        It is called with the text of each note for the operator. By default the notes go to the logger
        "dpstats_jobs".
    engine_flags : mapping, optional
        Settings that override the job's ``[engine]``, as the flags of a command do, such as
        ``{"workers": 2}``.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
    ... ''')
    >>> with dpstats_jobs.Session("job.toml") as session:
    ...     print(session.check(name="ages", test="rules", x="visits", rules={"age": "age >= 0"}, epsilon=1))
    ages: REJECTED. Rule age is broken, by about ...% of records.
    """

    def __init__(
        self,
        job: str | os.PathLike[str] | Job,
        *,
        tell: Callable[[str], None] = _log.info,
        engine_flags: Mapping[str, Any] | None = None,
    ) -> None:
        require_main_guard()  # A worker that asked too would wait for this process's lock for ever.
        self._job, self._tell = job if isinstance(job, Job) else load_job(job), tell
        self._engine_settings = self._job.engine_settings(engine_flags)
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        r"""Stop the job's engine, if a check has started it.

        Examples
        --------
        >>> from pathlib import Path
        >>> import dpstats_jobs
        >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
        >>> _ = Path("job.toml").write_text('''
        ... name = "visits"
        ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
        ... ''')
        >>> session = dpstats_jobs.Session("job.toml")
        >>> session.close()
        """
        vars(self).pop("_engine", None)
        self._resources.close()

    @documented(run, options=_KEYS)
    def check(
        self, *, date: date | str | None = None, revision: str | None = None, **keys: Any
    ) -> CheckResult:
        r"""Decide one check, given by the keys of a job file's ``[[checks]]`` table.

        The charge is reserved before any data is read, and the decision is stored before it is returned.
        Asking the same again replays it at no charge, even if the data has changed. The check opens no
        incident and sends no notice. Its name and its keys are published, so put no person's identifier or
        value in them.

        Pass only the keys of the test that you name. A key that is None takes its default. Only a job file
        can use ``watch`` and ``every``.

        Parameters
        ----------
        name : str
            The check's name, which is required.
        test : str
            Required: "drift", "rules", "compare", "mmd", "hsic", "groups", "memorization", "inference",
            "mechanism" or "membership".
        x, y : str or mapping
            The samples, which cannot be arrays. Each is the name of one of the job's datasets, or a mapping
            such as ``{"dataset": "visits", "days": [-7, -1], "where": "age >= 18"}``. Rules and groups checks
            have only `x`.
        synthetic, train, holdout : str or mapping
            The samples of a memorization or an inference check, in the same form.
        split : str, optional
            A filter or a column that cuts one dataset into the samples.
        groups : list, optional
            For a groups check: the public values of the column `split` to compare.
        epsilon : float
            The privacy loss ε to charge. Only an audit of a claim needs none.
        alpha : float, optional
            The false-alarm rate of this check alone. The default is 0.05.
        delta, renyi_order, unit, allow_missing_chunks, n_permutations, randomized, pvalue : optional
            As in `dpstats.mmd_test`, or in the function of the test that you name.
        kernel, bandwidth, scale, bounds, scale_share, permutations, method, n_features : optional
            As in `dpstats.mmd_test`. A comparison and an audit of a mechanism take `bounds` too.
        feature_seed, device, metric, norm, rows_per_unit, paired, given, per_column : optional
            As in `dpstats.mmd_test`. A comparison takes `given` too.
        explain_epsilon, effect_epsilon, min_effect, size : optional
            As in `dpstats.mmd_test`. The two extra charges also go to the ledger.
        kernel_x, kernel_y, bandwidth_x, bandwidth_y, scale_x, scale_y, bounds_x, bounds_y : optional
            As in `dpstats.hsic_test`.
        tolerance, by, volume, rules : optional
            As in `dpstats.drift_test` and `dpstats.rules_test`.
        column, alternative : optional
            As in `dpstats.compare`.
        secret, known : optional
            As in `dpstats.inference_test`.
        function : str
            For an audit of a mechanism: "module:name". The module is beside the job file, or installed.
        data : object
            For an audit of a mechanism, its made-up input or the name of a public dataset. For an audit of
            membership, the public dataset of the canaries.
        timeout : float, optional
            The seconds that the mechanism's import, or one block of its runs, may take. The default is 300.
        claimed_epsilon, claimed_rho, claimed_mu, runs, neighbours, batched, low_bits : optional
            As in `dpstats.audit_function`.
        score, member : str, optional
            For an audit of membership: the columns of the scores and of the coins, which have these names by
            default.

        Returns
        -------
        CheckResult
            The decision.

        Raises
        ------
        JobFileError
            If the job file or a check is wrong.
        BudgetExhaustedError
            If a budget cannot pay. No data is read then.
        DataNotArrivedError
            If the date's data is not there yet. Nothing is charged then.
        LedgerError
            If the ledger is unreachable, damaged or too new.

        Examples
        --------
        >>> from pathlib import Path
        >>> import dpstats_jobs
        >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
        >>> _ = Path("job.toml").write_text('''
        ... name = "visits"
        ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
        ... ''')
        >>> keys = dict(name="ages", test="rules", x="visits", rules={"age": "age >= 0"}, epsilon=1)
        >>> with dpstats_jobs.Session("job.toml") as session:
        ...     [session.check(**keys, revision=revision).replayed for revision in (None, None, "again")]
        [False, True, False]
        """
        return self.decide(
            parse_ad_hoc(keys, self._job.datasets, self._job.file.parent), parse_date(date), revision
        )

    def decide(self, check: Check, day: date, revision: str | None) -> CheckResult:
        """For a command, which builds its check itself.

        :meta private:
        """
        revision = "" if revision is None else valid_name(revision, "The revision")
        job = replace(self._job, checks=(check,))
        warn_of_repeated_records(job)
        with open_ledger(job) as ledger:
            night = Night(job, ledger, payers_of(job), day, revision, lambda: self._engine, self._tell)
            night.run()
            write_overview(self._job, ledger)
        return night.decisions[0]

    @cached_property
    def _engine(self) -> Engine:
        return self._resources.enter_context(open_engine(self._engine_settings))
