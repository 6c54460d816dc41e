"""The tests that a function, a command or a job can name. Each folder holds all that is particular to one."""

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from dpstats._hypotheses.anomaly.test import AnomalyTest
from dpstats._hypotheses.compare.test import CompareTest
from dpstats._hypotheses.drift.test import DriftTest
from dpstats._hypotheses.kernel.test import GroupsTest, HSICTest, MMDTest
from dpstats._hypotheses.rules.test import RulesTest
from dpstats._hypotheses.synthetic.test import InferenceTest, MemorizationTest
from dpstats._options import parse_guarantee
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.policy import Once, Policy, Unprotected, Watched
from dpstats._procedure.test import Test
from dpstats._suggestions import suggest
from dpstats._values import one_of
from dpstats.errors import OptionError

TESTS: dict[str, type[Test[Any]]] = {
    "drift": DriftTest,
    "mmd": MMDTest,
    "hsic": HSICTest,
    "groups": GroupsTest,
    "memorization": MemorizationTest,
    "inference": InferenceTest,
    "anomaly": AnomalyTest,
    "rules": RulesTest,
    "compare": CompareTest,
}


def parse_test(
    name: str, written: Mapping[str, Any], private: bool = True, watch: Fraction | None = None
) -> Test[Any]:
    """The test of that name, with its options checked. `watch` is the ε of the round that asks it."""
    test = TESTS[one_of(*TESTS)("test", name)]
    kind = Unprotected if not private else Once if watch is None else Watched
    if kind not in test.policies:
        remedy = "Give it an epsilon." if Once in test.policies else "Put it in a watch."
        raise OptionError(f"The {name} test {_NOT_UNDER[kind]}. {remedy}")
    taken = test.takes()
    for key in (key for key in written if key not in taken or kind not in taken[key].under):
        takers = {other: one for other in TESTS if (one := TESTS[other].takes().get(key))}
        if not takers:
            known = (one for one in taken if kind in taken[one].under)
            raise OptionError(f"There is no option {key!r}. {suggest(key, known)}")
        if key not in taken and (others := [other for other, one in takers.items() if kind in one.under]):
            raise OptionError(
                f"{key} does not apply to the {name} test. Drop it, or use {' or '.join(others)}."
            )
        raise OptionError(f"{key} {takers.get(name, next(iter(takers.values()))).refusal or kind.refusal}")
    policy: Policy = Unprotected()
    if private:
        policy = Once(parse_guarantee(written)) if watch is None else Watched(Guarantee(watch))
    return test.parse(name, written, policy)


def options_of(*names: str, policy: type[Policy] = Once, without: Collection[str] = ()) -> dict[str, Any]:
    """For a signature: `engine` and the options that these tests take under a policy, with defaults."""
    return {
        name: one.default if name == one.name else None  # That of one side falls back on that of both.
        for test in names
        for name, one in TESTS[test].takes().items()
        if policy in one.under and name not in without
    } | {"engine": None}


_NOT_UNDER = {Unprotected: "is always private", Once: "cannot be asked once", Watched: "cannot be watched"}
