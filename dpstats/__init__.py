"""Kernel permutation tests with an exact false-alarm rate and a differentially private decision.

`mmd_test` asks whether two samples differ, and `hsic_test` whether two sets of variables are dependent.
`groups_test` compares several samples. `drift_test` says which column moved,
and a `Watch` asks any of them again and again for one ε.
"""

import lazy_loader as _lazy

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
