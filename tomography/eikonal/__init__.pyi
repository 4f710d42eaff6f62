from .autograd import solve as solve
from .autograd import traveltimes as traveltimes
