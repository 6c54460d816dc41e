"""A function that a job file names. It is imported only to be run, and as its files stand at that time.

A cluster's workers may outlive many deployments, and would otherwise go on auditing the code of the first.
"""

import importlib
import os
import pkgutil
import re
import secrets
import site
import sys
import sysconfig
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from dpstats.errors import OptionError, RunError

_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
_Stamp = tuple[int, int] | None


@dataclass
class _Imported:
    """What named functions have brought into this process."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    folder: Path | None = None
    files: dict[str, tuple[str, _Stamp]] = field(default_factory=dict)  # By the name of a module.
    packages: set[str] = field(default_factory=set)  # Those of the functions themselves.
    latest: "tuple[NamedFunction, Callable[..., Any]] | None" = None


_imported = _Imported()


@dataclass(frozen=True)
class NamedFunction:
    name: str
    folder: Path  # The job file's. It is searched before the installed packages.
    run: str = ""  # Each run has its own, so that a worker looks at the files once for each.

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name) or ".py:" in self.name:
            raise OptionError(
                'function must be "module:name", such as "noise:count" for the function count in noise.py.'
            )

    def for_one_run(self) -> Self:
        return replace(self, run=secrets.token_hex(8))

    def __call__(self, *arguments: Any) -> Any:
        latest = _imported.latest
        return (latest[1] if latest and latest[0] == self else self.load())(*arguments)

    def load(self) -> Callable[..., Any]:
        with _imported.lock:
            if _imported.latest is None or _imported.latest[0] != self:
                _forget_outdated(self.folder)
                _imported.latest = self, self._import()
            return _imported.latest[1]

    def _import(self) -> Callable[..., Any]:
        before, folder = set(sys.modules), str(self.folder)
        sys.path.insert(0, folder)
        importlib.invalidate_caches()
        # Bytecode is trusted by its source's size and whole second, which a quick edit can leave the same.
        writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            function = pkgutil.resolve_name(self.name)
        except Exception as error:
            raise OptionError(
                f"Cannot import {self.name} ({type(error).__name__}: {error}). Put its module beside the job "
                "file, or install it on the driver and on every worker."
            ) from error
        finally:
            sys.dont_write_bytecode = writes
            sys.path.remove(folder)
            _imported.packages.add(re.split("[.:]", self.name)[0])
            for name in set(sys.modules) - before:
                file = getattr(sys.modules[name], "__file__", None) or ""
                _imported.files[name] = file, _stamp(file)
        if folder not in sys.path:  # For what the function imports when it is called.
            sys.path.append(folder)
        if not callable(function):
            raise OptionError(f"{self.name} is not a function.")
        return function


def _forget_outdated(folder: Path) -> None:
    """The user's own modules are imported afresh. Libraries cannot be, since they hold compiled code."""
    files = _imported.files
    changed = [name for name, (file, stamp) in files.items() if _stamp(file) != stamp]
    if not changed and folder == _imported.folder:
        return
    libraries = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
    own = [
        name
        for name, (file, _) in files.items()
        if name.partition(".")[0] in _imported.packages or (file and not file.startswith(libraries))
        if not name.startswith("dpstats")
    ]
    if outdated := sorted(set(changed) - set(own)):
        raise RunError(
            f"The module {outdated[0]} has changed since this process imported it, so the audit would be of "
            "old code. Restart the workers."
        )
    for name in own:
        sys.modules.pop(name, None)
        del files[name]
    _imported.folder = folder


def _stamp(file: str) -> _Stamp:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
