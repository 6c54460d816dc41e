"""A test with its options parsed: what it charges, what it will take, and how it runs.

Planning and running import the numerical libraries only when they are called, so that a replay is quick.
"""

import pkgutil
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats._designs.design import Design
from dpstats._execution.engine import Engine
from dpstats._options import Options, parse_sides
from dpstats._privacy.guarantee import Charge
from dpstats._privacy.watch import Question
from dpstats._procedure.device import require_device
from dpstats._procedure.tests import TESTS, require_known, variant_of
from dpstats._statistics import load_statistic
from dpstats._values import one_of
from dpstats.errors import OptionError

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._power.detectable import Detectable
    from dpstats._procedure.measurement import Measurement
    from dpstats._procedure.plan import Plan
    from dpstats._result import Result
    from dpstats._statistics.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False)
class Procedure:
    options: Options
    given: Mapping[str, Any]  # The options as they were written.

    @classmethod
    def parse(
        cls, test: str, given: Mapping[str, Any], private: bool = True, watch: Fraction | None = None
    ) -> Self:
        """Everything is checked that can be without the data. `watch` is the ε of the round that asks it."""
        entry, watched = TESTS[one_of(*TESTS)("test", test)], watch is not None
        if not (private or entry.permutes):
            raise OptionError(f"The {test} test is always private. Give it an epsilon.")
        require_known(test, given, private, watched)
        given = {**given, "epsilon": watch} if watched else dict(given)
        options = Options.parse(
            test, *variant_of(test, given), given, private, permutes=entry.permutes, watched=watched
        )
        if private and entry.permutes:
            options.level.permutations(options.bandwidths)
        return cls(options, given)

    @property
    def test(self) -> str:
        return self.options.test

    @property
    def design(self) -> Design:
        return self.options.design

    @property
    def statistic(self) -> "type[Statistic]":
        return load_statistic(self.options.metric or self.options.statistic)

    def with_bounds(self, **bounds: Any) -> Self:
        """The same test, at the same price, with `bounds`, `bounds_x` or `bounds_y` replaced."""
        given = {**self.given, **bounds}
        return replace(
            self, options=replace(self.options, sides=parse_sides(self.design, given)), given=given
        )

    def charges(self) -> tuple[Charge, ...]:
        """What `run` may spend; in a watch, the price of the round."""
        return () if self.options.guarantee is None else self.options.split(private_scales=False).charges()

    def plan(
        self, x: Any, y: Any, engine: Engine, staged_cells: int = 0, notes: Sequence[str] = ()
    ) -> "Plan":
        """From the samples' shapes alone. `staged_cells` are written to scratch before the test begins."""
        from dpstats._procedure.plan import plan

        return plan(self.statistic, self.options, x, y, engine, staged_cells, notes)

    def require_device(self, engine: Engine) -> None:
        """Refuse, as `run` would, a device that some worker cannot use. A plan does not ask."""
        require_device(self.options.device, engine)

    def detectable(
        self, x: "Sample", y: "Sample", sizes: Sequence[tuple[int, int]], copies: int = 1
    ) -> "list[Detectable]":
        """What it would find in samples with these columns, at each of `sizes`. No row is read."""
        from dpstats._power.detectable import detectable
        from dpstats._procedure.inputs import pair_of

        options = self.options
        pair = pair_of(x, y, options)
        return detectable(self.statistic.of(pair, options), sizes, copies)

    def measure(self, x: Any, y: Any, engine: Engine | None = None) -> "AbstractContextManager[Measurement]":
        """The raw statistics, which are as sensitive as the data."""
        from dpstats._procedure.measurement import measure

        kind = self.statistic
        return measure(kind.of, self.options, kind.as_input(x), kind.as_input(y), engine)

    def run(self, x: Any, y: Any, engine: Engine | None = None, question: Question | None = None) -> Any:
        """A `dpstats.Result`; or, without a guarantee, a `dpstats.nonprivate.Result`.

        A watched test needs a `question`, to a round of the price that it was parsed with.
        """
        options = self.options
        price = options.guarantee.epsilon if options.watched and options.guarantee else None
        if price != (question.round.epsilon if question else None):
            raise OptionError("A watched test runs in a round of its own price, and no other test does.")
        if options.guarantee is None:
            from dpstats._procedure import nonprivate

            options.level.permutations(options.bandwidths)
            with self.measure(x, y, engine) as measurement:
                return nonprivate.release(measurement)
        with self.measure(x, y, engine) as measurement:
            return self.release(measurement, question)

    def release(self, measurement: "Measurement", question: Question | None = None) -> "Result":
        """The private step of `run`. Each call draws fresh noise, and so spends again."""
        return pkgutil.resolve_name(TESTS[self.test].release)(measurement, question)
