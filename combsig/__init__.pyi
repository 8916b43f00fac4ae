from . import maps as maps
from .model.faults import InputError as InputError
from .model.model import Model as Model
from .model.settings import Settings as Settings
from .version import __version__ as __version__
