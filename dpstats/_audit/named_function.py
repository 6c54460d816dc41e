"""A function that a job file or a command names. It runs in a process of its own.

So each audit imports the function's files as they stand, even on a worker that has outlived many deployments.
A function that hangs can be stopped, and one that crashes takes nothing with it.
"""

import atexit
import copy
import hashlib
import importlib
import os
import pkgutil
import re
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, Self

from dpstats.errors import DPStatsError, OptionError, RunError

DEFAULT_TIMEOUT = 300.0
_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


@dataclass(frozen=True)
class NamedFunction:
    name: str
    folder: Path  # It is searched before the installed packages.
    timeout: float = DEFAULT_TIMEOUT  # Seconds, for its import and for each block of runs.
    audit: str = ""  # Each audit has its own, and with it a fresh process on the driver and on each worker.
    source: str = ""  # A digest of the module, as the driver has it.

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name) or ".py:" in self.name:
            raise OptionError(
                'function must be "module:name", such as "noise:count" for the function count in noise.py.'
            )
        if not 0 < self.timeout <= 86_400:
            raise OptionError("timeout must be above 0 seconds, and at most a day.")

    def for_one_audit(self) -> Self:
        """Import it here, on the driver."""
        fresh = replace(self, audit=secrets.token_hex(8))
        return replace(fresh, source=fresh.apply(None))

    def apply(self, use: Callable[[Callable[..., Any]], Any] | None) -> Any:
        """What `use` makes of the function in its process; or for None, the digest of its module."""
        with _host.turn:
            try:
                outcome = _host.ask(self, use)
            except BaseException:
                _host.stop()
                raise
        if isinstance(outcome, DPStatsError):
            raise outcome
        return outcome

    def load(self) -> tuple[Callable[..., Any], str]:
        try:
            function = pkgutil.resolve_name(self.name)
        except (Exception, SystemExit) as error:
            raise OptionError(
                f"Cannot import {self.name} ({type(error).__name__}: {error}). Its module must be in "
                f"{self.folder} or be installed, on the driver and on every worker."
            ) from None
        if not callable(function):
            raise OptionError(f"{self.name} is not a function.")
        file = Path(getattr(sys.modules[self.name.partition(":")[0]], "__file__", None) or "")
        digest = hashlib.sha256(
            file.read_bytes() if file.suffix == ".py" and file.is_file() else b""
        ).hexdigest()
        if self.source not in ("", digest):
            raise RunError(f"A worker's copy of {self.name} is not the driver's. Deploy one version to both.")
        return function, digest


class _Host:
    """The process of the latest audit. It ends with the next audit, or with this process."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self._running: tuple[str, subprocess.Popen[bytes], Connection] | None = None

    def ask(self, function: NamedFunction, use: Any) -> Any:
        if self._running is None or self._running[0] != function.audit:
            self.stop()
            ours, theirs = Pipe()
            # Bytecode is trusted by its source's size and whole second, which a quick edit may not change.
            words = [sys.executable, "-BP", "-c", f"import {__name__} as own; own.serve({theirs.fileno()})"]
            with theirs:
                environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
                self._running = (
                    function.audit,
                    subprocess.Popen(words, pass_fds=[theirs.fileno()], env=environment),
                    ours,
                )
            self._receive(function, DEFAULT_TIMEOUT)  # Starting Python is no part of the function's time.
        return self._receive(function, function.timeout, (function, use))

    def _receive(self, function: NamedFunction, seconds: float, request: Any = None) -> Any:
        assert self._running is not None
        _, process, connection = self._running
        try:
            if request is not None:
                connection.send(request)
            if connection.poll(seconds):
                return connection.recv()
        except (EOFError, OSError):
            raise RunError(
                f"The process of {function.name} ended with status {process.wait()}. Call the function "
                "yourself, to see why it crashes or exits."
            ) from None
        raise RunError(f"{function.name} gave no answer in {seconds:g} s. If it is only slow, raise timeout.")

    def stop(self) -> None:
        if self._running is not None:
            (_, process, connection), self._running = self._running, None
            process.kill()
            process.wait()
            connection.close()


_host = _Host()
atexit.register(_host.stop)


def serve(descriptor: int) -> None:
    """The main function of that process."""
    # Before the user's folder can shadow what this imports.
    importlib.import_module("dpstats._audit.running")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Its parent stops it.
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    connection, loaded, outcome = Connection(descriptor), None, None
    with suppress(EOFError, BrokenPipeError):
        while True:
            connection.send(outcome)
            named, use = connection.recv()
            try:
                if loaded is None:
                    sys.path.insert(0, str(named.folder))
                    loaded = named.load()
                outcome = loaded[1] if use is None else use(loaded[0])
            except DPStatsError as error:
                outcome = copy.copy(error)
            sys.stdout.flush()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
