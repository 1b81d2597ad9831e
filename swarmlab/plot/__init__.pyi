from .arrows import arrow as arrow
from .curves import curve as curve
from .eigenvalues import spectrum as spectrum
from .flock import snapshot as snapshot
from .focal import focal_maps as focal_maps
from .maps import phase_diagram as phase_diagram
from .style import panels as panels
from .style import use_style as use_style
