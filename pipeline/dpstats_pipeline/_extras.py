"""Optional dependencies, and what to say when one is absent."""

from importlib.util import find_spec

from dpstats.errors import OptionError


def require(extra: str, purpose: str, *modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise OptionError(
                f'{purpose} needs {module}. In a clone of dpstats, run: pip install ".[{extra}]"'
            )
