"""What a new test, statistic or engine is built from, beyond the public names.

docs/reference/architecture.md describes these interfaces, which may change in any release.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__package__, __file__)
