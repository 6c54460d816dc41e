"""The only code that knows a processor. A new one is a `Backend` in a folder, and an entry here."""

import functools
import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dpstats._backends.backend import Backend

BACKENDS = {"cpu": "dpstats._backends.cpu.backend:CPU", "gpu": "dpstats._backends.gpu.backend:GPU"}


@functools.cache
def load_backend(device: str) -> "Backend":
    return pkgutil.resolve_name(BACKENDS[device])()
