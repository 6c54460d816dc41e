"""One round of a watch, in memory."""

import inspect
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn

from dpstats._data.samples.grouping import Samples
from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import options_of, parse_test
from dpstats._hypotheses.anomaly.nights import Nights, Series
from dpstats._hypotheses.drift.columns import Chosen
from dpstats._hypotheses.drift.function import drift_test
from dpstats._hypotheses.kernel.functions import groups_test, hsic_test, mmd_test
from dpstats._hypotheses.metrics.function import ipm_test, require_metric
from dpstats._hypotheses.rules.function import rules_test
from dpstats._hypotheses.synthetic.function import inference_test, memorization_test
from dpstats._privacy.policy import Watched
from dpstats._privacy.watch import Question, Round
from dpstats._result import Result
from dpstats._statistics.options import parse_option
from dpstats.errors import InputError

_REQUIRED = inspect.Parameter.empty
_watched = partial(options_of, policy=Watched)
_OF_METRICS = _watched(
    "mmd", without=_watched("mmd").keys() - {"tolerance", *inspect.signature(ipm_test).parameters}
)
_OF_KERNELS = """
tolerance : float, default 0
    A size of the statistic that raises no alarm.
scale : float, array_like or mapping, optional
    Public divisors of the numeric columns: one for all, one for each, or ``{name: scale}``. A watch cannot
    estimate scales, so every numeric column needs a scale or `bounds`.
scale_x, scale_y : float, array_like or mapping, optional
    The scales of one side, in place of `scale`.
"""


class Watch:
    """Ask any number of tests for one `epsilon`, until the first of them rejects.

    The tests up to that alarm are one round, and quiet answers cost nothing more. Each test keeps its own
    ``alpha``, so divide the false alarms that you accept by the number of tests. A watch has one price, so
    its tests take no options about privacy. A record that may be in both samples of one test loses twice the
    ε, unless ``unit`` identifies it.

    A watch lives in one process, and cannot be copied or pickled. A job file keeps one from night to night.

    Parameters
    ----------
    epsilon : float
        The privacy loss ε of the whole round, with the finding that follows its alarm.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> random, watch = np.random.default_rng(0), dpstats.Watch(epsilon=1)
    >>> usual = random.normal(size=5000)
    >>> for day in range(1, 31):
    ...     tonight = random.normal(1 if day >= 20 else 0, size=5000)
    ...     result = watch.drift_test(usual, tonight, tolerance=0.1, alpha=0.1 / 365)
    ...     if watch.ended:
    ...         break
    >>> day, result.finding.change
    (20, 'higher')
    """

    def __init__(self, epsilon: float | Fraction) -> None:
        self._epsilon = parse_option("epsilon", epsilon)
        self._round: Round | None = Round.open(self._epsilon)
        self._process, self._turn = os.getpid(), threading.Lock()
        self._series: dict[str, Series] = {}

    @property
    def epsilon(self) -> float:
        """The price of the whole round, with what follows its alarm."""
        return float(self._epsilon)

    @property
    def ended(self) -> bool:
        """True after an alarm. A further question needs a new watch, and spends its ε."""
        return self._round is None

    def next_round(self) -> "Watch":
        """Open a new round, which spends `epsilon` again.

        Returns
        -------
        Watch
            A new watch that keeps the summaries of the dates that this one has read. A fault that lasts
            raises no second alarm of `anomaly_test`, because its dates are now history.

        Examples
        --------
        >>> import dpstats
        >>> watch = dpstats.Watch(epsilon=1)
        >>> watch.drift_test(range(5000), range(4000, 9000)).reject, watch.ended
        (True, True)
        >>> watch.next_round()
        <Watch of ε = 1, open>
        """
        watch = Watch(self._epsilon)
        watch._series, watch._turn = self._series, self._turn
        return watch

    @documented(rules_test, options=_watched("anomaly"))
    def anomaly_test(
        self, nights: Mapping[Any, Any], *, faults: Iterable[Any] = (), name: str = "", **options: Any
    ) -> Result:
        """Test whether the latest of `nights` is unlike the dates before it.

        It tests each column's values and missing cells, the number of records, and how columns move together.
        An alarm needs a change that sampling error cannot explain, and that is larger than those of the past.
        Testing starts on the 29th date.

        Parameters
        ----------
        nights : mapping
            Dates, each with its table. The watch keeps a summary of each date, so a later call need pass only
            the new one. It reads an earlier table again only if that is another object.
        faults : iterable of dates, optional
            Dates not to learn from, so that a repeat of their fault is found again. Do not choose them by
            looking at the data.
        name : str, optional
            Tells tables apart, if one watch has several.
        alpha : float, default 0.05
            The false-alarm rate of one night. ``0.1 / 365`` allows one false alarm in ten years.
        unit : str or int, optional
            The column that identifies a person, who then is the record. Each gives one random row on each
            date, and rows without a person are dropped.
        tolerance : float, default 0
            A share of records, below 1, whose change raises no alarm even if it is unusual.
        baseline_weeks : int, default 4
            How many earlier dates of the same weekday make the baseline, from 1 to 52.
        history_days : int, default 91
            For how many days a change is remembered, from 21 to 1,100.
        factor : float, default 2
            How many times the largest change in that history a change must be, from 1 to 100. Rare values and
            relations need one time more.

        Returns
        -------
        Result
            ``learning`` is above 0 until testing starts. After a rejection, which ends the watch, ``finding``
            says what changed.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import dpstats
        >>> random, watch = np.random.default_rng(0), dpstats.Watch(epsilon=1)
        >>> days = pd.date_range("2026-01-01", "2026-02-02")
        >>> nights = {day: pd.DataFrame({"age": random.normal(50, 15, 10_000)}) for day in days}
        >>> nights[days[-1]].loc[:4999, "age"] = np.nan
        >>> print(watch.anomaly_test(nights, alpha=0.1 / 365).finding)
        Column age has more missing cells: a change in about ...% of records.
        """
        series = self._series_of("anomaly", name, options)
        return self.ask("anomaly", [Nights.of(nights, faults, series)], **options)

    @documented(rules_test, anomaly_test, options=_watched("rules") | {"rules": _REQUIRED})
    def rules_test(self, table: Any, *, faults: Iterable[Any] = (), name: str = "", **options: Any) -> Result:
        """Ask `dpstats.rules_test` in this round.

        Here a tolerance may also be "usual", which allows as many breaches as there usually are. Such a rule
        learns for 28 dates, and is then judged as `anomaly_test` judges a column.

        Parameters
        ----------
        table : data frame or mapping
            A pandas, Arrow or Polars frame. For a tolerance of "usual", map dates to tables, as for
            `anomaly_test`.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import pandas as pd
        >>> import dpstats
        >>> claims = pd.DataFrame({"paid": [20, 35, 50, -1] * 1250})
        >>> dpstats.Watch(epsilon=1).rules_test(claims, rules={"no refunds": "paid >= 0"}).finding.rule
        'no refunds'
        """
        if isinstance(table, Mapping):
            table = Nights.of(table, faults, self._series_of("rules", name, options, "rules"))
        return self.ask("rules", [table], **options)

    def _series_of(self, test: str, name: str, options: Mapping[str, Any], *more: str) -> Series:
        """Questions share their dates only if they count the same."""
        written = {key: options.get(key) for key in ("unit", "by", *more)}
        parsed = parse_test(test, written, watch=self._epsilon).options
        rules = [(one.name, str(one.holds), one.key, one.is_unique) for one in getattr(parsed, "rules", ())]
        return self._series.setdefault(repr((name, parsed.unit, parsed.by, rules)), Series())

    @documented(drift_test, options=_watched("drift"))
    def drift_test(self, x: Any, y: Any, *, columns: Any = None, **options: Any) -> Result:
        """Ask `dpstats.drift_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import dpstats
        >>> dpstats.Watch(epsilon=1).drift_test(range(5000), range(4000, 9000)).finding.change
        'higher'
        """
        return self.ask("drift", (Chosen(x, columns), Chosen(y, columns)), **options)

    @documented(_OF_KERNELS, mmd_test, options=_watched("mmd"))
    def mmd_test(self, x: Any, y: Any, **options: Any) -> Result:
        """Ask `dpstats.mmd_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import numpy as np
        >>> import dpstats
        >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
        >>> dpstats.Watch(epsilon=1).mmd_test(x, y + 2, scale=1, tolerance=0.05).reject
        True
        """
        return self.ask("mmd", (x, y), **options)

    @documented(_OF_KERNELS, hsic_test, options=_watched("hsic"))
    def hsic_test(self, x: Any, y: Any, **options: Any) -> Result:
        """Ask `dpstats.hsic_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import numpy as np
        >>> import dpstats
        >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
        >>> dpstats.Watch(epsilon=4).hsic_test(x, x + y / 4, scale=1).reject
        True
        """
        return self.ask("hsic", (x, y), **options)

    @documented(_OF_KERNELS, groups_test, options=_watched("groups", without=["groups"]))
    def groups_test(self, samples: Any, **options: Any) -> Result:
        """Ask `dpstats.groups_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import numpy as np
        >>> import dpstats
        >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
        >>> dpstats.Watch(epsilon=2).groups_test({"north": x, "south": y + 2}, scale=1).reject
        True
        """
        groups = Samples.of(samples)
        return self.ask("groups", [groups], **groups.named(options))

    @documented(ipm_test, _OF_KERNELS, options=_OF_METRICS)
    def ipm_test(self, x: Any, y: Any, *, metric: str, **options: Any) -> Result:
        """Ask `dpstats.ipm_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import numpy as np
        >>> import dpstats
        >>> x, y = np.random.default_rng(0).normal(size=(2, 2000))
        >>> dpstats.Watch(epsilon=1).ipm_test(x, y + 2, metric="kolmogorov").reject
        True
        """
        return self.ask("mmd", (x, y), metric=require_metric(metric), **options)

    @documented(memorization_test, options=_watched("memorization"))
    def memorization_test(self, synthetic: Any, train: Any, holdout: Any, **options: Any) -> Result:
        """Ask `dpstats.memorization_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import numpy as np
        >>> import dpstats
        >>> train, holdout = np.random.default_rng(0).normal(size=(2, 1000, 4))
        >>> dpstats.Watch(epsilon=2).memorization_test(train.copy(), train, holdout).reject
        True
        """
        return self.ask("memorization", (train, holdout, synthetic), **options)

    @documented(inference_test, options=_watched("inference") | {"secret": _REQUIRED})
    def inference_test(self, synthetic: Any, train: Any, holdout: Any, **options: Any) -> Result:
        """Ask `dpstats.inference_test` in this round.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import dpstats
        >>> values = np.random.default_rng(0).normal(size=(2, 1000, 3))
        >>> train, holdout = (pd.DataFrame(one, columns=["age", "hours", "pay"]) for one in values)
        >>> dpstats.Watch(epsilon=2).inference_test(train.copy(), train, holdout, secret="pay").reject
        True
        """
        return self.ask("inference", (train, holdout, synthetic), **options)

    @documented(
        mmd_test,
        hsic_test,
        drift_test,
        rules_test,
        inference_test,
        options=_watched("mmd", "hsic", "drift", "rules", "inference"),
    )
    def ask(
        self, name: str, inputs: Sequence[Any], /, *, engine: Engine | None = None, **options: Any
    ) -> Result:
        """Ask a test by its name, such as one that you have added through `dpstats.extension`.

        Pass only the options of the test that you name. An added test also takes those that it declares.

        Parameters
        ----------
        name : str
            The test's name, such as "drift" or "mmd".
        inputs : sequence
            Its samples: the private ones, and then any public ones.
        tolerance : float, default 0
            A change that raises no alarm, as in the method of that test.

        Returns
        -------
        Result
            The decision. A rejection ends the watch.

        Examples
        --------
        >>> import dpstats
        >>> dpstats.Watch(epsilon=1).ask("drift", [range(5000), range(4000, 9000)], tolerance=0.1).reject
        True
        """
        test = parse_test(name, options, watch=self._epsilon)
        if os.getpid() != self._process:
            raise InputError(
                "This watch belongs to another process, and a copy could raise a second alarm for the same "
                "ε. Ask it in the process that made it, or make a new Watch here."
            )
        with self._turn:
            if self._round is None:
                raise InputError(
                    "This watch has ended, since a test raised an alarm or failed as it answered. Go on with "
                    "watch = watch.next_round(), which spends its ε again."
                )
            with test.measured(inputs, engine) as summary:
                # A failure from here on may have followed an alarm, so only a quiet answer keeps the round.
                question, self._round = Question(self._round), None
                result = summary.answer(question)
                if not result.reject:
                    self._round = question.round
        return result

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A watch cannot be copied or pickled: it holds a secret, and may raise one alarm only. To keep a "
            "watch from night to night, use a job file, which `dpstats init` writes."
        )

    def __repr__(self) -> str:
        return f"<Watch of ε = {self.epsilon:g}, {'ended' if self.ended else 'open'}>"
