"""What `dpstats_jobs` and a new source of data import beyond the public names.

docs/reference/architecture.md describes these interfaces, which may change in any release.
extension.pyi lists them. Each is imported on first use, so that a test of two arrays starts without Arrow.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__package__, __file__)
