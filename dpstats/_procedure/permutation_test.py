"""The form of test that ranks a statistic among its values under secret permutations."""

import pkgutil
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from dpstats._backends import load_backend
from dpstats._designs.design import Design
from dpstats._execution.engine import Engine, Resources, Workspace
from dpstats._options import Option, options_in
from dpstats._privacy.policy import Once, Unprotected, Watched
from dpstats._procedure.test import Test
from dpstats._statistics.options import KernelOptions, PermutationOptions
from dpstats.errors import OptionError

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._data.samples.pairing import Pair
    from dpstats._procedure.permuted import PermutationSummary
    from dpstats._procedure.plan import Outline
    from dpstats._statistics.statistic import Statistic

Variant = tuple[str, Design]  # A statistic, as "module:Class", and how it is permuted.


class PermutationTest(Test[PermutationOptions]):
    """A test that ranks a noisy `Statistic` among its values under the permutations of a `Design`."""

    plain: ClassVar[Variant]
    variants: ClassVar[Mapping[str, Variant]] = {}  # By the option that selects one.
    without: ClassVar[Sequence[str]] = ()  # The options of permutation tests that it does not take.
    option_type = PermutationOptions
    policies = Once, Watched, Unprotected

    @classmethod
    def takes(cls) -> dict[str, Option]:
        suffixes = dict.fromkeys(("", *cls.plain[1].suffixes))
        sided = {name + end: one for end in suffixes for name, one in options_in(KernelOptions).items()}
        return {name: one for name, one in (super().takes() | sided).items() if one.name not in cls.without}

    @classmethod
    def derived(cls, parsed: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
        chosen = [name for name in cls.variants if parsed[name]]
        if len(chosen) > 1:
            raise OptionError(f"{chosen[0]} cannot be combined with {chosen[1]}. Drop one of them.")
        statistic, design = cls.variants[chosen[0]] if chosen else cls.plain
        sides = tuple(KernelOptions.parse(written, suffix) for suffix in design.suffixes)
        return {"wording": design.wording, "design": design, "statistic": statistic, "sides": sides}

    @property
    def statistic(self) -> "type[Statistic]":
        return pkgutil.resolve_name(self.options.statistic)

    @property
    def pairs_by_position(self) -> bool:
        return self.options.design.paired and not (self.options.paired and self.options.unit)

    def open(self, data: Sequence[Any], workspace: Workspace) -> "list[Sample]":
        from dpstats._procedure.inputs import refuse_two_orders

        x, y = map(self.statistic.as_input, data)
        samples = super().open((x, y), workspace)
        if self.pairs_by_position:
            refuse_two_orders(x, y)
        return samples

    def prepare(self, samples: "Sequence[Sample]") -> "tuple[Pair, Statistic]":
        from dpstats._data.names import fold
        from dpstats._data.samples.pairing import pair_up
        from dpstats._data.samples.same_people import match_up

        options, (x, y) = self.options, samples
        if options.paired:
            pair = match_up(x, y, options.unit)
        else:
            pair = pair_up(x, y, options.design.paired, options.unit, options.protects_presence)
        if self.arrangement == "samples" and not (
            x.named or y.named or options.metric or options.design.paired
        ):
            (side,) = options.sides
            declared = [
                one for one in (side.bounds, side.scale) if one is not None and not isinstance(one, str)
            ]
            if all(isinstance(one, dict) for one in declared):
                names = (*options.untested, *(name for one in declared for name in one))
                pair = pair.with_identifiers_unordered({fold(str(name)) for name in names})
        return pair, self.statistic.of(pair, options)

    def measure(self, prepared: "tuple[Pair, Statistic]", workspace: Workspace) -> "PermutationSummary":
        from dpstats._procedure.permuting import measure

        return measure(*prepared, workspace)

    def outline(self, prepared: "tuple[Pair, Statistic]", resources: Resources) -> "Outline":
        from dpstats._procedure.permuting import outline

        return outline(*prepared, resources, partial(self.power, prepared[1]))

    def power(self, statistic: "Statistic") -> Any:
        """For a plan: a dataclass with `warnings` and a text, if there is a model of it."""
        return None

    def can_ask(self, columns: Sequence[Sequence[str]], muted: frozenset[str | None]) -> bool:
        if not self.options.per_column:
            return super().can_ask(columns, muted)
        if len(self.options.sides) == 1:
            return not muted.issuperset(columns[0])
        each, together = columns[::-1] if len(columns[0]) == 1 else columns
        return not muted.issuperset(each) and muted.isdisjoint(set(together) - set(each))

    def require_workers(self, engine: Engine) -> None:
        """The driver needs no device, unless it runs the tasks itself."""
        if (device := self.options.device) == "cpu":
            return
        answers = engine.on_every_worker(partial(_fault, device))
        if faults := {worker: fault for worker, fault in answers.items() if fault}:
            worker, fault = min(faults.items())
            others = f" and {len(faults) - 1} more" if len(faults) > 1 else ""
            raise OptionError(
                f'device="{device}" cannot run on {worker}{others}: {fault}. '
                "To use the CPU, leave out device."
            )


def _fault(device: str) -> str | None:
    return load_backend(device).fault()
