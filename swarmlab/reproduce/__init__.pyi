from .claims.verdicts import all_of as all_of
from .paper import Paper as Paper
from .paper import listed as listed
