"""The models, one to a file."""

import functools

from swarmlab.models.bernardi import BernardiScianna
from swarmlab.models.boids import Boids
from swarmlab.models.couzin import Couzin
from swarmlab.models.cristiani import CristianiFrascaPiccoli
from swarmlab.models.cucker_smale import CuckerSmale
from swarmlab.models.dorsogna import DOrsogna
from swarmlab.models.forces import Exponential, Hill, InversePower, Tanh
from swarmlab.models.li import LiLukeman
from swarmlab.models.olfati_saber import OlfatiSaber
from swarmlab.models.pearce import PearceTurner
from swarmlab.models.steel import SteelOlfatiSaber
from swarmlab.models.vicsek import Vicsek
from swarmlab.system.spelling import no_attribute

__all__ = [
    "BernardiScianna",
    "Boids",
    "Couzin",
    "CristianiFrascaPiccoli",
    "CuckerSmale",
    "DOrsogna",
    "Exponential",
    "Hill",
    "InversePower",
    "LiLukeman",
    "OlfatiSaber",
    "PearceTurner",
    "SteelOlfatiSaber",
    "Tanh",
    "Vicsek",
]
__getattr__ = functools.partial(no_attribute, __name__, __all__)
