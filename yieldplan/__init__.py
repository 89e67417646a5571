"""Batch sizes of least expected cost under random yield.

The names in `__init__.pyi` are the whole public API. Everything in the subpackages is internal,
apart from the generated gRPC stubs in `yieldplan.v1`.
"""

import lazy_loader

# Each name is imported on first use, so the command line starts quickly and a worker loads no gRPC.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
