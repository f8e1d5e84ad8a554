"""The time and peak memory of a whole ``framemend`` command."""

import subprocess
import sys
import tempfile
import time

from framemend.bench.figure import Bench
from framemend.errors import InputError

_COMMAND = """
from framemend.scripts.run import main
main()
from framemend.bench.process import peak_memory
print("\\n", peak_memory())
"""


def peak_memory() -> float:
    """The most memory that this process has held, in GB; NaN on Windows, whose Python cannot tell."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def cost(bench: Bench, *overrides: str) -> tuple[float, float]:
    """Seconds and GB, imports included."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", _COMMAND, *overrides, f"device={bench.device}", f"out={out}"]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        seconds = time.perf_counter() - start
    if done.returncode:
        raise InputError(f"framemend {' '.join(overrides)} failed: {done.stderr.strip()}")
    return seconds, float(done.stdout.split()[-1])
