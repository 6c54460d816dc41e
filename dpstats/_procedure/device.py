"""Refusing a device that the workers cannot use. The driver needs none, unless it runs the tasks itself."""

from functools import partial

from dpstats._backends import load_backend
from dpstats._execution.engine import Engine
from dpstats.errors import OptionError


def require_device(device: str, engine: Engine) -> None:
    if device == "cpu":
        return
    answers = engine.on_every_worker(partial(_fault, device))
    if faults := {worker: fault for worker, fault in answers.items() if fault}:
        worker, fault = min(faults.items())
        others = f" and {len(faults) - 1} more" if len(faults) > 1 else ""
        raise OptionError(
            f'device="{device}" cannot run on {worker}{others}: {fault}. To use the CPU, leave out device.'
        )


def _fault(device: str) -> str | None:
    return load_backend(device).fault()
