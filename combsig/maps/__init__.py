"""Maps of a result. Each takes an optional matplotlib Axes, draws on it and returns it."""

import lazy_loader

# Loading on first use lets the QGIS styles share `style` without waiting for matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
