"""One round of a watch, in memory."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NoReturn

from dpstats._data.samples.grouping import Samples
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.anomaly.nights import Nights, Series
from dpstats._hypotheses.drift.columns import Chosen
from dpstats._hypotheses.metrics.function import require_metric
from dpstats._privacy.watch import Question, Round
from dpstats._result import Result
from dpstats._statistics.options import parse_option
from dpstats.errors import InputError


class Watch:
    """Any number of tests for one `epsilon`, until the first of them rejects.

    Each method takes the options of the function of its name, less those about privacy. Each test keeps its
    own `alpha`, so a year of them needs a small one. The kernel tests need bounds or scales, and also take a
    `tolerance`, which comes off their statistic. As for those functions, a record that may be in both samples
    of one test loses twice the ε, unless `unit` identifies it.

    A watch lives in one process and cannot be copied. A job file keeps one from night to night.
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
        """A new watch, which spends `epsilon` again, and keeps the dates that this one has read."""
        watch = Watch(self._epsilon)
        watch._series, watch._turn = self._series, self._turn
        return watch

    def anomaly_test(
        self, nights: Mapping[Any, Any], *, faults: Iterable[Any] = (), name: str = "", **options: Any
    ) -> Result:
        """Is the latest of `nights`, which maps dates to tables, unlike the dates before it?

        It tests each column's values and missing cells, the number of records, and how columns move together.
        An alarm needs a change that sampling error cannot explain, and that is `factor` (2) times any of the
        last `history_days` (91). The baseline is the same weekday of the last `baseline_weeks` (4). `alpha`,
        `tolerance` and `unit` are as in `drift_test`, and `by` may name several columns.

        The watch keeps a summary of each date, so a later call need pass only the new one. Give each table a
        `name` if it watches several. Until the 29th date nothing is tested, and `result.learning` is above 0.
        Dates listed in `faults` are not learned from, so that a repeat of their fault is found again.

        >>> watch = Watch(epsilon=0.5)
        >>> for day, table in frame.groupby("date"):
        ...     result = watch.anomaly_test({day: table}, alpha=0.1 / 365, unit="member")
        ...     if result.reject:
        ...         print(day, result.finding)
        ...         watch = watch.next_round()
        """
        series = self._series_of("anomaly", name, options)
        return self.ask("anomaly", [Nights.of(nights, faults, series)], **options)

    def rules_test(self, table: Any, *, faults: Iterable[Any] = (), name: str = "", **options: Any) -> Result:
        """As `dpstats.rules_test`. A rule's tolerance may also be `"usual"`, which is learned from 28 dates.

        For that, `table` maps dates to tables, and `faults` and `name` are as in `anomaly_test`.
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

    def drift_test(self, x: Any, y: Any, *, columns: Any = None, **options: Any) -> Result:
        return self.ask("drift", (Chosen(x, columns), Chosen(y, columns)), **options)

    def mmd_test(self, x: Any, y: Any, **options: Any) -> Result:
        return self.ask("mmd", (x, y), **options)

    def hsic_test(self, x: Any, y: Any, **options: Any) -> Result:
        return self.ask("hsic", (x, y), **options)

    def groups_test(self, samples: Any, **options: Any) -> Result:
        groups = Samples.of(samples)
        return self.ask("groups", [groups], **groups.named(options))

    def ipm_test(self, x: Any, y: Any, *, metric: str, **options: Any) -> Result:
        return self.ask("mmd", (x, y), metric=require_metric(metric), **options)

    def memorization_test(self, synthetic: Any, train: Any, holdout: Any, **options: Any) -> Result:
        return self.ask("memorization", (train, holdout, synthetic), **options)

    def inference_test(self, synthetic: Any, train: Any, holdout: Any, **options: Any) -> Result:
        return self.ask("inference", (train, holdout, synthetic), **options)

    def ask(
        self, name: str, inputs: Sequence[Any], /, *, engine: Engine | None = None, **options: Any
    ) -> Result:
        """Ask a test by its name, such as one that you have added through `dpstats.extension`."""
        test = parse_test(name, options, watch=self._epsilon)
        if os.getpid() != self._process:
            raise InputError(
                "This watch belongs to another process. A copy of it could raise a second alarm."
            )
        with self._turn:
            if self._round is None:
                raise InputError(
                    "This watch has ended, with an alarm or a failed answer. Go on with watch.next_round(), "
                    "which spends its ε again."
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
            "A watch cannot be copied or pickled: it holds a secret, and may raise one alarm only."
        )

    def __repr__(self) -> str:
        return f"<Watch of ε = {self.epsilon:g}, {'ended' if self.ended else 'open'}>"
