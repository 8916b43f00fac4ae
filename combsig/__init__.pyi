from . import maps as maps
from .io.examples import read_example as read_example
from .io.model_folder import read_model as read_model
from .io.model_folder import write_model as write_model
from .model.faults import InputError as InputError
from .model.model import Model as Model
from .model.settings import Settings as Settings
from .version import __version__ as __version__
