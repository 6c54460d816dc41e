"""How a test declares its options, once for the functions, the flags and the job files."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._designs.wording import Wording
from dpstats._privacy.guarantee import Guarantee, Level
from dpstats._privacy.policy import Once, Policy, Unprotected, Watched
from dpstats._privacy.split import RoundSplit, Split
from dpstats.errors import OptionError

PRIVATE = Once, Watched
EPSILON = values.exact("a finite number of at least 1e-9", lambda v: v >= Fraction(1, 10**9))
SHARE = values.exact("between 0 and 1", lambda v: 0 < v < 1)
BELOW_ONE = values.exact("at least 0 and below 1", lambda v: 0 <= v < 1)


@dataclass(frozen=True)
class Option:
    parse: values.Parser
    help: str
    default: Any = None
    under: tuple[type[Policy], ...] = (*PRIVATE, Unprotected)  # The policies that take it.
    refusal: str = ""  # Why the others do not, if they cannot say so themselves.
    name: str = ""

    def read(self, written: Mapping[str, Any], spelled: str | None = None) -> Any:
        """Its checked value. None stands for the default."""
        value = written.get(spelled or self.name)
        value = self.default if value is None else value
        return None if value is None else self.parse(spelled or self.name, value)


def option(parse: values.Parser, help: str, default: Any = None, **facts: Any) -> Any:
    """A field of a dataclass that users set, under the field's name."""
    return field(metadata={"option": Option(parse, help, default, **facts)})


def options_in(kind: Any) -> dict[str, Option]:
    """Those that a dataclass declares."""
    declared = (one for one in fields(kind) if "option" in one.metadata)
    return {one.name: replace(one.metadata["option"], name=one.name) for one in declared}


def parse_fields(kind: Any, written: Mapping[str, Any]) -> dict[str, Any]:
    return {name: one.read(written) for name, one in options_in(kind).items()}


@dataclass(frozen=True)
class GuaranteeOptions:
    epsilon: Fraction = option(EPSILON, "the privacy loss ε of the decision", under=(Once,))
    delta: Fraction = option(BELOW_ONE, "the δ of (ε, δ)", 0, under=(Once,))
    renyi_order: Fraction | None = option(
        values.exact("finite and above 1", lambda v: v > 1),
        "γ: give (γ, ε)-Rényi privacy, with Gaussian noise",
        under=(Once,),
    )


def parse_guarantee(written: Mapping[str, Any]) -> Guarantee:
    if written.get("epsilon") is None:
        raise OptionError("epsilon is required: the privacy loss to spend, such as 1.0.")
    return Guarantee(**parse_fields(GuaranteeOptions, written))


def share_tolerance() -> Any:
    """The option of the tests whose scores count records."""
    parse = values.exact("a share of records in [0, 1), such as 0.03", lambda v: 0 <= v < 1)
    return option(parse, "a change that raises no alarm, as a share of records", 0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Options:
    """What every test takes. A test's own are further fields, checked together in `__post_init__`."""

    test: str
    wording: Wording
    policy: Policy
    alpha: Fraction = option(SHARE, "the false-alarm rate", 0.05)
    unit: str | None = option(values.column_name, "the column that identifies a person")
    allow_missing_chunks: bool = option(values.switch, "read absent Zarr chunks as the fill value", False)
    tolerance: Fraction = Fraction(0)

    @property
    def guarantee(self) -> Guarantee | None:
        return self.policy.guarantee

    @property
    def level(self) -> Level:
        return Level(self.alpha)

    @property
    def untested(self) -> list[str]:
        """The columns that make segments or strata. They are read with the tested ones."""
        return []

    @property
    def reads(self) -> list[str]:
        """The columns, and views of them, that it needs. With none, it tests those that it is given."""
        return []

    @property
    def protects_presence(self) -> bool:
        """Whether the guarantee covers adding and removing a record, and not only changing its values."""
        return True

    def split(self) -> Split | RoundSplit:
        return self.policy.split(Split.with_finding)
