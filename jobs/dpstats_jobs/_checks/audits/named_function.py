"""A function that a job file names. It is imported only to be run, and as its files stand at that time.

A cluster's workers may outlive many deployments, and would otherwise go on auditing the code of the first.
"""

import hashlib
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
class _Modules:
    """What this process has imported, and how each file stood then."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    stamps: dict[str, tuple[str, _Stamp]] = field(default_factory=dict)  # By the name of a module.
    brought: set[str] = field(default_factory=set)  # Those that came with a named function.
    added_path: str | None = None
    latest: "tuple[str, Callable[..., Any]] | None" = None  # A run, and its function.

    def note_new(self) -> set[str]:
        with self.lock:
            new = set(sys.modules.copy()) - set(self.stamps)
            for name in new:
                # An attribute could make a lazy module load.
                file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__") or ""
                self.stamps[name] = file, _stamp(file)
            return new

    def forget(self, package: str, folder: Path) -> None:
        """The user's own modules are imported afresh. Libraries cannot be, since they hold compiled code."""
        self.note_new()
        libraries = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
        for name, (file, stamp) in list(self.stamps.items()):
            top = name.partition(".")[0]
            if name not in sys.modules:
                del self.stamps[name]
            elif top.startswith(("dpstats", "__")):
                continue
            elif not file.startswith(libraries) and (
                top == package or (file and (name in self.brought or file.startswith(f"{folder}{os.sep}")))
            ):
                del sys.modules[name], self.stamps[name]
            elif _stamp(file) not in (stamp, None):
                raise RunError(
                    f"The module {name} has changed since this process imported it, so the audit might be "
                    "of old code. Restart the workers."
                )
        if sys.path[-1] == self.added_path:
            sys.path.pop()


_modules = _Modules()


@dataclass(frozen=True)
class NamedFunction:
    name: str
    folder: Path  # The job file's. It is searched before the installed packages.
    run: str = ""  # Each run has its own, so that a process imports the function once for each.
    source: str = ""  # A digest of the module, as the driver has it.

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name) or ".py:" in self.name:
            raise OptionError(
                'function must be "module:name", such as "noise:count" for the function count in noise.py.'
            )

    def for_one_run(self) -> Self:
        """Import it here, on the driver."""
        fresh = replace(self, run=secrets.token_hex(8))
        fresh._load()
        return replace(fresh, source=self._digest())

    def __call__(self, *arguments: Any) -> Any:
        latest = _modules.latest
        function = latest[1] if latest and latest[0] == self.run else self._load()
        known = len(sys.modules)
        try:
            return function(*arguments)
        finally:
            if len(sys.modules) != known:
                _modules.brought |= _modules.note_new()

    def _load(self) -> Callable[..., Any]:
        with _modules.lock:
            if _modules.latest is None or _modules.latest[0] != self.run:
                _modules.forget(re.split("[.:]", self.name)[0], self.folder)
                function = self._import()
                if self.source and self.source != self._digest():
                    raise RunError(
                        f"A worker's copy of {self.name} is not the driver's. Deploy the same to both."
                    )
                _modules.latest = self.run, function
            return _modules.latest[1]

    def _import(self) -> Callable[..., Any]:
        folder = str(self.folder)
        sys.path.insert(0, folder)
        importlib.invalidate_caches()
        # Bytecode is trusted by its source's size and whole second, which a quick edit can leave the same.
        writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            function = pkgutil.resolve_name(self.name)
        except Exception as error:
            raise OptionError(
                f"Cannot import {self.name} ({type(error).__name__}: {error}). Its module must be in "
                f"{folder} or be installed, on the driver and on every worker."
            ) from error
        finally:
            sys.dont_write_bytecode = writes
            sys.path.append(sys.path.pop(sys.path.index(folder)))  # For what it imports when it is called.
            _modules.added_path = folder
            _modules.brought |= _modules.note_new()
        if not callable(function):
            raise OptionError(f"{self.name} is not a function.")
        return function

    def _digest(self) -> str:
        file = Path(getattr(sys.modules[self.name.partition(":")[0]], "__file__", None) or "")
        return hashlib.sha256(
            file.read_bytes() if file.suffix == ".py" and file.is_file() else b""
        ).hexdigest()


def _stamp(file: str) -> _Stamp:
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
