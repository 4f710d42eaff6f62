from . import eikonal as eikonal
from . import nn as nn
from . import rays as rays
from .eikonal.autograd import traveltimes as traveltimes
from .errors import DataError as DataError
