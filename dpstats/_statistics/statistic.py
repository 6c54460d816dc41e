"""What a statistic provides: its values under every permutation, their sensitivity, and their cost."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from dpstats._data.records.deal import Order, deal
from dpstats._data.records.partition import Levels
from dpstats._data.samples.pairing import Pair
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._kernels.encoding import Encoding
from dpstats._privacy.permuted_law import PermutedLaw
from dpstats._privacy.scales import Scaling
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Rounding, Sensitivity
from dpstats._privacy.split import RoundSplit, Split
from dpstats._statistics.cost import Cost
from dpstats._statistics.declared import declared_encoding
from dpstats._statistics.options import UNSCALED_IN_A_WATCH, PermutationOptions
from dpstats.errors import OptionError


@dataclass(frozen=True)
class Secrets:
    deal: Secret  # Also the permutations.
    features: Secret  # The same, unless `feature_seed` fixes it.

    def order(self, side: str, count: int) -> Order:
        return Order(count, self.deal, f"deal {side}")

    def dealt(self, workspace: Workspace, x: Rows, y: Rows, paired: bool) -> tuple[Rows, Rows]:
        """The rows in their secret order; paired rows stay together."""
        return (
            deal(workspace, x, self.order("x", x.count)),
            deal(workspace, y, self.order("x" if paired else "y", y.count)),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Statistic(ABC):
    """J statistics that are tested together. It holds public values only, and no record."""

    memory_advice: ClassVar[str] = (
        "Use fewer or larger workers, smaller Zarr chunks, or the default method, n_features and "
        "permutations."
    )

    options: PermutationOptions
    encodings: tuple[Encoding, ...]  # One for each of `options.sides`. A scale of NaN is not yet known.
    names: tuple[list[str], ...]
    n: int  # Rows, until people have been counted.
    m: int
    scaled: Scaling | None = field(default=None, kw_only=True)  # How it got the scales that it now holds.

    @classmethod
    def of(cls, pair: Pair, options: PermutationOptions) -> Self:
        """For these columns, or an error if it cannot take them. No value is read."""
        samples = (pair.x, pair.y)[: len(options.sides)]
        names = tuple(sample.names for sample in samples)
        everything = [name for side in names for name in side]
        sides = zip(samples, options.sides, strict=True)
        encodings = tuple(declared_encoding(s, side, options.rows_per_unit, everything) for s, side in sides)
        statistic = cls(options, encodings, names, *(options.size or (pair.x.rows.count, pair.y.rows.count)))
        if options.policy.repeats and any(statistic.unknown_scales):
            raise OptionError(UNSCALED_IN_A_WATCH)
        statistic.n_permutations  # noqa: B018  (too few are an error, now)
        return statistic

    @staticmethod
    def as_input(data: Any) -> Any:
        """What a user passed as x or y, in a form that the readers take."""
        return data

    def arranged(self, workspace: Workspace, x: Rows, y: Rows, secret: Secret) -> tuple[Self, Rows, Rows]:
        """The records as `compute` takes them, and itself with any public sizes that it had to count."""
        return self, x, y

    @abstractmethod
    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        """Shape (J, B + 1), observed first, from records in their stored order. Not safe to publish."""

    @abstractmethod
    def sensitivity(self, resources: Resources) -> Sensitivity:
        """Of what `compute` gives on those resources, rounding included."""

    @abstractmethod
    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        """Of `compute`. Only the shapes of `x` and `y` are used."""

    @property
    def law(self) -> PermutedLaw | None:
        """What is proved of the law of its values under uniform permutations, if anything."""
        return None

    @property
    def uniform_seconds(self) -> float:
        """About what uniform permutations take on one core, if it has a `law`. It is the same everywhere."""
        raise NotImplementedError

    @property
    def _usable_law(self) -> PermutedLaw | None:
        options = self.options
        is_once = options.guarantee is not None and not options.policy.repeats
        if not is_once or options.pvalue or options.as_published or self.count > 1:
            return None
        return None if self.split.decision.renyi_order else self.law

    def for_decision(self, bound: Sensitivity) -> Sensitivity:
        """Its `sensitivity`, with less noise where the law of the permuted values allows that."""
        law = self._usable_law if self.permutations == "uniform" else None
        return law.narrowed(bound, float(self.split.decision.xi)) if law else bound

    @cached_property
    def noise_saved(self) -> float:
        """The share of the noise that uniform permutations would save."""
        if (law := self._usable_law) is None:
            return 0.0
        return max(law.saving(self.observed_share, float(self.split.decision.xi)), 0)

    @property
    def observed_share(self) -> float:
        """Δ₀/Δ, if it has a `law`."""
        return (
            min(self.n, self.m) / {"x": self.m, "y": self.n, None: min(self.n, self.m)}[self.options.public]
        )

    @property
    def gains_by_uniform(self) -> bool:
        """Whether `auto` takes them. The noise's variance is about 32 / (ξ² n) times that of sampling."""
        if self.options.permutations != "auto" or self.options.device != "cpu" or self.noise_saved < 0.15:
            return False
        quiet = float(self.split.decision.xi) ** 2 * min(self.n, self.m)
        return quiet < 200 and self.uniform_seconds <= (25 if quiet < 20 else 5)

    def rounding(self, resources: Resources) -> Rounding:
        """The most that any of its values errs by."""
        return Rounding(linear=float(self.sensitivity(resources).error.max()))

    def effect_error(self, chance: float) -> float:
        """How far an observed value is from the population's, if the test takes `effect_epsilon`."""
        raise NotImplementedError

    def by_column(self) -> Self:
        """Each column's observed statistic, if the test takes `explain_epsilon`."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        return self.options.metric or self.options.test

    @property
    def sizes(self) -> tuple[int, ...]:
        """The numbers of records, as a result gives them."""
        return self.options.design.sizes(self.n, self.m)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Its own, for a result."""
        return ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a plan has to guess."""
        return ()

    @property
    def group_levels(self) -> Levels | None:
        """What divides its pairs into the groups that it compares, if it compares any."""
        return None

    @property
    def names_a_part(self) -> bool:
        """Whether its `columns` are groups or strata."""
        return False

    @property
    def count(self) -> int:
        """J."""
        return 1

    @property
    def columns(self) -> list[str]:
        """Those that it tests one at a time, each with an equal run of its J statistics; if it does."""
        return []

    @property
    def method(self) -> str | None:
        """How a kernel is computed, if there is one."""
        return None

    @property
    def n_features(self) -> tuple[int, ...]:
        return ()

    @property
    def permutations(self) -> str:
        return "uniform" if self.options.permutations == "uniform" or self.gains_by_uniform else "subgroup"

    @property
    def n_permutations(self) -> int:
        level = self.options.level
        if self.options.guarantee is None and level.n_permutations is not None:
            return level.n_permutations
        return level.permutations(self.count)

    def standing(self, observed: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        """How far each of `columns` stands out, and the most that a record moves any of that."""
        return observed, float(bounds.max())

    @property
    def unknown_scales(self) -> list[list[np.ndarray]]:
        """For each side, the positions of each column whose scale must be estimated."""
        return []

    @cached_property
    def scaling(self) -> Scaling:
        options, columns = self.options, list(map(len, self.unknown_scales))
        pairs = sum(options.design.sizes(self.n, self.m)) // 2
        return self.scaled or Scaling.of(columns, pairs, options.guarantee, options.scale_share)

    @property
    def split(self) -> Split | RoundSplit:
        return self.options.split(self.scaling.share)

    def with_scales(self, scales: np.ndarray | float) -> Self:
        encodings, estimated = [], itertools.cycle(np.atleast_1d(scales))
        for encoding in self.encodings:
            filled = [next(estimated) if np.isnan(scale) else scale for scale in encoding.scale]
            encodings.append(replace(encoding, scale=np.array(filled, float)))
        return replace(self, encodings=tuple(encodings), scaled=self.scaling)
