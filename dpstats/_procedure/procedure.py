"""A test with its options parsed: what it charges, what it will take, and how it runs.

Planning and running import the numerical libraries only when they are called, so that a replay is quick.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from dpstats._designs.design import Design
from dpstats._execution.engine import Engine
from dpstats._options import Options, parse_sides
from dpstats._privacy.guarantee import Charge
from dpstats._procedure.tests import TESTS, require_known
from dpstats._statistics import load_statistic
from dpstats._values import one_of

if TYPE_CHECKING:
    from dpstats._procedure.measurement import Measurement
    from dpstats._procedure.plan import Plan
    from dpstats._statistics.statistic import Statistic


@dataclass(frozen=True, eq=False, repr=False)
class Procedure:
    options: Options
    given: Mapping[str, Any]  # The options as they were written.

    @classmethod
    def parse(cls, test: str, given: Mapping[str, Any], private: bool = True) -> Self:
        """Everything is checked that can be without the data."""
        require_known(one_of(*TESTS)("test", test), given, private)
        return cls(Options.parse(test, TESTS[test].design, given, private), dict(given))

    @property
    def test(self) -> str:
        return self.options.test

    @property
    def design(self) -> Design:
        return self.options.design

    @property
    def statistic(self) -> "type[Statistic]":
        return load_statistic(self.options.metric or self.test)

    def with_bounds(self, **bounds: Any) -> Self:
        """The same test, at the same price, with `bounds`, `bounds_x` or `bounds_y` replaced."""
        given = {**self.given, **bounds}
        return replace(
            self, options=replace(self.options, sides=parse_sides(self.design, given)), given=given
        )

    def charges(self) -> tuple[Charge, ...]:
        """What `run` may spend. If it estimates scales, ε and δ are the same and ρ is no larger."""
        return () if self.options.guarantee is None else self.options.split(private_scales=False).charges()

    def plan(
        self, x: Any, y: Any, engine: Engine, staged_cells: int = 0, notes: Sequence[str] = ()
    ) -> "Plan":
        """From the samples' shapes alone. `staged_cells` are written to scratch before the test begins."""
        from dpstats._procedure.plan import plan

        return plan(self.statistic, self.options, x, y, engine, staged_cells, notes)

    def measure(self, x: Any, y: Any, engine: Engine | None = None) -> "AbstractContextManager[Measurement]":
        """The raw statistics, which are as sensitive as the data."""
        from dpstats._procedure.measurement import measure

        kind = self.statistic
        return measure(kind.of, self.options, kind.as_input(x), kind.as_input(y), engine)

    def run(self, x: Any, y: Any, engine: Engine | None = None) -> Any:
        """A `dpstats.Result`; or, without a guarantee, a `dpstats.nonprivate.Result`."""
        from dpstats._procedure import nonprivate, release

        if self.options.guarantee is None:
            self.options.level.permutations(max(map(self.options.grid_length, self.options.sides)))
        with self.measure(x, y, engine) as measurement:
            return (nonprivate.release if self.options.guarantee is None else release.release)(measurement)
