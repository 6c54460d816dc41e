"""Where the data lives and the work runs. Pass an engine to any test as `engine=`."""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
