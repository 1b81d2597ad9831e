"""`make bench`, or `make bench ONLY="steps sweeps"`. Each part runs in a process of its own."""

import platform
import subprocess
import sys
from pathlib import Path

from swarmlab.core import checks
from swarmlab.system import machine

parts = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
print(
    f"{platform.machine()}, {machine.cores()} cores, Python {platform.python_version()}", flush=True
)
commands = [
    [sys.executable, "-m", f"tests.benchmarks.bench_{checks.choice('part', name, parts)}"]
    for name in sys.argv[1:] or parts
]
sys.exit(max(subprocess.run(command).returncode for command in commands))
