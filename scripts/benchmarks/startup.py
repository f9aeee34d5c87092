"""Start-up of ``posevi estimate``: the first run, a warm run, and its memory. Needs Linux or macOS.

python -m scripts.benchmarks.startup [--data DIR] [--seq 00] [--frame 10] [--rounds 7]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(arguments: list[str], folder: Path) -> Cost:
    """Run Python in ``folder``, with posevi's cache inside it."""
    environment = {**os.environ, "POSEVI_CACHE": str(folder / "cache")}
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=environment, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            output.seek(0)
            sys.exit(output.read())
    return Cost(seconds, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="KITTI; without it, the demo drive")
    parser.add_argument("--seq", default="00")
    parser.add_argument("--frame", default="10")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    command = ["-m", "posevi.estimate", "--seq", options.seq, "--frame", options.frame]
    if options.data:
        command += ["--data", str(options.data.resolve())]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        first = measure(command, folder)
        turns = [
            (measure(command, folder), measure(["-c", "import numpy, cv2, numba"], folder))
            for _ in range(options.rounds)
        ]
    warm, imports = (
        statistics.median(run.seconds for run in runs) for runs in zip(*turns, strict=True)
    )
    memory = max(run.megabytes for run, _ in turns)
    print(f"first run  {first.seconds:6.2f} s  {first.megabytes:4.0f} MB", end="  ")
    print(f"{first.seconds - warm:.1f} s to compile and fill the cache (target: at most 30 s)")
    print(f"warm run   {warm:6.2f} s  {memory:4.0f} MB", end="  ")
    print(f"{warm / imports:.1f}x the imports (targets: at most 4x, under 500 MB)")
    print(f"imports    {imports:6.2f} s           numpy, cv2 and numba")


if __name__ == "__main__":
    main()
