from .delaunay import Delaunay as Delaunay
from .metric import Everyone as Everyone
from .metric import Nearest as Nearest
from .metric import Neighbours as Neighbours
from .metric import Rule as Rule
from .metric import Within as Within
