"""LoRa and NB-IoT coverage maps from gateway sites and terrain.

The names in `__all__` are the public interface. Everything in the submodules is internal.
"""

import lazy_loader

# The names are listed in __init__.pyi. Each is loaded on first use, so that `covmap --help` does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
