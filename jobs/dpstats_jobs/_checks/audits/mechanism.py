"""The check that runs a function of the user's, and bounds its privacy loss from below."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats._audit.named_function import DEFAULT_TIMEOUT, NamedFunction
from dpstats_jobs._checks.audits.audit import AuditCheck
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._ledger.accounting import PrivacyLoss

if TYPE_CHECKING:
    from dpstats.extension import Engine, Workspace

_OPTIONS = (
    *("claimed_epsilon", "claimed_rho", "renyi_order", "delta"),
    *("runs", "neighbours", "bounds", "batched", "low_bits"),
)


@dataclass(frozen=True, eq=False)
class MechanismCheck(AuditCheck):
    function: NamedFunction
    data: Any

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ["mechanism"]

    @classmethod
    def known_keys(cls, test: str, written: Mapping[str, Any]) -> Iterable[str]:
        return ["function", "data", "timeout", *_OPTIONS]

    @classmethod
    def parse(cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction) -> Self:
        from dpstats._audit.options import check_function_options

        values = section.values
        if "data" not in values:
            raise section.error("the key 'data' is missing. Add a small made-up input, such as [1, 1, 1].")
        data = values["data"]
        if "dataset" in data if isinstance(data, dict) else isinstance(data, str) and data in datasets:
            raise section.error(
                "the result of this audit is not private, so it reads no dataset. Write a small made-up "
                "input in its place, such as data = [1, 1, 1]."
            )
        if not {"claimed_epsilon", "claimed_rho"} & values.keys():
            raise section.error("there is no claim to check. Add claimed_epsilon or claimed_rho.")
        options = {key: values[key] for key in _OPTIONS if key in values}
        name = section.get("function", str)
        with section.blamed():
            function = NamedFunction(name, section.folder, section.get("timeout", float, DEFAULT_TIMEOUT))
            check_function_options(data, confidence=float(1 - alpha), **options)
        return cls(section.name(), "mechanism", alpha, PrivacyLoss(), options, function, data)

    def identity(self) -> list[Any]:
        return [self.function.name, self.data, self.options]

    def subject(self) -> str:
        return f"Ran {self.function.name} on neighbouring inputs."

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        self.function.for_one_audit()

    def audit(self, inputs: CheckInputs, engine: "Engine", confidence: float) -> Any:
        from dpstats import audit_function

        function = self.function.for_one_audit()
        return audit_function(function, self.data, confidence=confidence, engine=engine, **self.options)
