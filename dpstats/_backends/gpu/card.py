"""Whether this process can use a GPU. No task launches a kernel before that is known."""

import functools
import importlib.util
import threading
from types import ModuleType

from dpstats.errors import OptionError, RunError

_OPENING = threading.Lock()


def launches() -> ModuleType:
    """The module that runs kernels, once the card has passed its check."""
    with _OPENING:
        return _checked()


@functools.cache
def _checked() -> ModuleType:
    # Numba has an older `cuda` of its own, which would import.
    if importlib.util.find_spec("numba_cuda") is None:
        raise OptionError('numba-cuda is not installed. In a clone of dpstats, run: pip install ".[gpu]"')
    try:
        from numba import cuda

        available = cuda.is_available()
    except Exception as error:
        raise OptionError(f"numba-cuda cannot start ({type(error).__name__}: {error})") from error
    if not available:
        raise OptionError(
            "no NVIDIA GPU was found, or else no CUDA compiler. Check nvidia-smi and CUDA_VISIBLE_DEVICES, "
            "and that the extra gpu is installed"
        )

    from dpstats._backends.gpu import launches, self_check

    try:
        wrong = self_check.disagreement()
    except RunError as error:
        raise OptionError(f"the self-check could not run. {error}") from error
    if wrong:
        raise OptionError(f"the GPU failed its self-check: its {wrong} differ from the CPU's")
    return launches
