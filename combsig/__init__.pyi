from . import maps as maps
from .model.faults import InputError as InputError
from .version import __version__ as __version__
