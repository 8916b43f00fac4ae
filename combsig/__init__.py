"""Traffic assignment and signal timing, solved together by simulated annealing."""

import lazy_loader

# The public names are listed in __init__.pyi and load on first use, which keeps `combsig --help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
