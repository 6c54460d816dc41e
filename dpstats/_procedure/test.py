"""A test with its options parsed: what it charges, what it will take, and how it runs.

The numerical libraries are imported only by the methods that need them, so that a replay is quick.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, Self, TypeVar

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Engine, Resources, Workspace
from dpstats._options import GuaranteeOptions, Option, Options, options_in, parse_fields
from dpstats._privacy.guarantee import Charge
from dpstats._privacy.policy import Once, Policy, Watched
from dpstats._privacy.watch import Question
from dpstats.errors import InputError, OptionError

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._procedure.plan import Detectable, Outline, Plan
    from dpstats._procedure.summary import Summary

# How the private inputs belong together: there is one; they have the same columns; row i of each is of one
# record; or the second is a column that says which group each row of the first is in.
Arrangement = Literal["table", "samples", "pairs", "groups"]
OwnOptions = TypeVar("OwnOptions", bound=Options)
_ON_ITS_OWN = Question()


@dataclass(frozen=True, eq=False, repr=False)
class Test(ABC, Generic[OwnOptions]):
    """Subclass one of its two forms, `PermutationTest` or `ScoreTest`."""

    question: ClassVar[str]  # For a command's help.
    wording: ClassVar[Wording]
    inputs: ClassVar[tuple[str, ...]] = ("x", "y")  # The private ones. Methods take data in this order.
    references: ClassVar[tuple[str, ...]] = ()  # Public inputs, which follow, and give the columns to test.
    arrangement: ClassVar[Arrangement] = "samples"
    option_type: ClassVar[type[Options]] = Options
    policies: ClassVar[tuple[type[Policy], ...]] = (Once, Watched)

    options: OwnOptions
    written: Mapping[str, Any]  # The options as the user wrote them.

    @classmethod
    def takes(cls) -> dict[str, Option]:
        """Its options under any policy, by every name that they go by."""
        return options_in(GuaranteeOptions) | options_in(cls.option_type)

    @classmethod
    def parse(cls, name: str, written: Mapping[str, Any], policy: Policy) -> Self:
        parsed = {"test": name, "policy": policy, **parse_fields(cls.option_type, written)}
        options: Any = cls.option_type(**parsed, **cls.derived(parsed, written))
        return cls(options, dict(written))

    @classmethod
    def derived(cls, parsed: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
        """The fields of its options that follow from the others."""
        return {"wording": cls.wording}

    def with_options(self, **written: Any) -> Self:
        return self.parse(self.options.test, {**self.written, **written}, self.options.policy)

    def charges(self) -> tuple[Charge, ...]:
        """What `run` may spend; in a watch, the price of the round."""
        return () if self.options.guarantee is None else self.options.split().charges()

    @property
    def pairs_by_position(self) -> bool:
        """Whether row i of each input is of one record, so that the rows must keep their order."""
        return self.arrangement in ("pairs", "groups")

    def open(self, data: Sequence[Any], workspace: Workspace) -> "list[Sample]":
        """What a user passed, as samples. No value is read."""
        from dpstats._procedure.inputs import open_input

        if len(data) != len(names := (*self.inputs, *self.references)):
            raise InputError(f"This test takes {len(names)} inputs, not {len(data)}: {', '.join(names)}.")
        return [
            open_input(
                one, name, workspace, self.options, self.pairs_by_position, public=name in self.references
            )
            for name, one in zip(names, data, strict=True)
        ]

    def prepare(self, samples: "Sequence[Sample]") -> Any:
        """What `measure` and `outline` take. It refuses columns that do not suit, and reads no value."""
        return samples

    @abstractmethod
    def measure(self, prepared: Any, workspace: Workspace) -> "Summary":
        """Read the records. It may draw noise only for what `charges` pays for."""

    @abstractmethod
    def outline(self, prepared: Any, resources: Resources) -> "Outline":
        """The cost and the noise of `measure`, from shapes alone."""

    def detectable(self, prepared: Any, sizes: tuple[int, int]) -> "Detectable | None":
        """What it would find among so many records, if there is a model of that."""
        return None

    def can_ask(self, columns: Sequence[Sequence[str]], muted: frozenset[str | None]) -> bool:
        """Whether anything is left to judge in its inputs' columns, once a watch has muted some."""
        return not any(name in muted for names in columns for name in names)

    def require_workers(self, engine: Engine) -> None:
        """Refuse, as `run` would, workers that cannot do the work. A plan does not ask."""

    def plan(
        self, data: Sequence[Any], engine: Engine, staged_cells: int = 0, notes: Sequence[str] = ()
    ) -> "Plan":
        """From shapes alone. `staged_cells` are written to scratch before the test begins."""
        from dpstats._data.arrays.inputs import as_sample
        from dpstats._procedure.plan import plan

        presence, names = self.options.protects_presence, (*self.inputs, *self.references)
        samples = [as_sample(one, name, may_be_empty=presence) for one, name in zip(data, names, strict=True)]
        outline = self.outline(self.prepare(samples), engine.resources())
        return plan(self.options, outline, samples[: len(self.inputs)], engine, staged_cells, notes)

    @contextmanager
    def measured(self, data: Sequence[Any], engine: Engine | None = None) -> Iterator["Summary"]:
        """Scratch and any checkpoint last until the block ends, and so until the answer is drawn."""
        from dpstats._procedure.inputs import at_rest

        with workspace_of(engine) as workspace:
            samples = self.open(data, workspace)
            prepared = self.prepare(samples)
            self.require_workers(workspace.engine)
            names = (*self.inputs, *self.references)
            with at_rest(dict(zip(names, samples, strict=False)), self.label, self.options, workspace):
                summary = self.measure(prepared, workspace)
            yield summary

    @property
    def label(self) -> str:
        """With its options, this tells a checkpoint from those of other tests."""
        return type(self).__qualname__

    def run(self, data: Sequence[Any], engine: Engine | None = None, question: Question = _ON_ITS_OWN) -> Any:
        """A `dpstats.Result`; or, without a guarantee, a `dpstats.nonprivate.Result`.

        A watched test needs a `question`, to a round of the price that it was parsed with.
        """
        self.options.policy.admit(question)
        with self.measured(data, engine) as summary:
            return summary.shown() if self.options.guarantee is None else summary.answer(question)


def workspace_of(engine: Engine | None) -> AbstractContextManager[Workspace]:
    from dpstats._execution.threads import ThreadEngine

    if engine is not None and not isinstance(engine, Engine):
        raise OptionError("engine must be None or an engine, such as dpstats_pipeline.DaskEngine(client).")
    return (engine or ThreadEngine()).workspace()
