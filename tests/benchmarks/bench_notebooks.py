"""Each paper's quick profile, through the command line."""

import sys
import tempfile

from swarmlab.reproduce import shipped
from tests.benchmarks.timing import peak, report

LIMITS = {"cristiani2011": 90, "li2008": 45, "steel2011": 20, "bernardi2020": 60, "pearce2014": 90}
total = 0
for paper in shipped.papers():
    with tempfile.TemporaryDirectory() as folder:
        took, memory = peak(
            [sys.executable, "-m", "swarmlab", "figures", "--paper", paper, "--output", folder]
        )
    report(f"{paper}, quick: seconds", took, f"{memory:.2f} GB", at_most=LIMITS.get(paper))
    total += took
report("All papers, quick: seconds", total, at_most=300)
