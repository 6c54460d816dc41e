"""Names that are imported on first use, so that importing a package costs almost nothing."""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def lazy_exports(module: str, exports: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """A `__getattr__` for `module`. `exports` lists the names that each submodule of its package gives.

    A name that is its own submodule's stands for that submodule.
    """
    homes = {name: home for home, names in exports.items() for name in names}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home = importlib.import_module(f"{module.partition('.')[0]}.{homes[name]}")
        value = home if homes[name] == name else getattr(home, name)
        setattr(sys.modules[module], name, value)
        return value

    return find
