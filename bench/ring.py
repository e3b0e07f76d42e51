#!/usr/bin/env python3
"""Times a whole solve, from the history, of rings of 20 and 200 delay-coupled FitzHugh-Nagumo units."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path


def ring(units: int) -> str:
    lines = []
    for i in range(units):
        coupling = f"0.1 * (v{(i - 1) % units}(t - 1) + v{(i + 1) % units}(t - 1) - 2 * v{i})"
        lines += [f"v{i}' = v{i} - v{i}^3 / 3 - w{i} + 0.5 + {coupling}", f"w{i}' = 0.08 * (v{i} + 0.7 - 0.8 * w{i})",
                  f"history v{i} = 1 + 0.1 * sin({i})", f"history w{i} = 0"]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rondo", default=str(Path(__file__).resolve().parents[1] / "build" / "rondo"))
    parser.add_argument("--mpiexec", default="mpirun")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="the least time counts")
    arguments = parser.parse_args()
    launcher = [arguments.mpiexec, "-n", str(arguments.ranks)] if arguments.ranks > 1 else []
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for units in 20, 200:
            path = Path(folder) / "ring.rondo"
            path.write_text(ring(units), encoding="utf-8")
            command = [*launcher, arguments.rondo, "solve", str(path), "-L", "200", "-m", "4", "--json"]
            results = [json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
                       for _ in range(arguments.repeats)]
            seconds[units] = min(result["seconds"] for result in results)
            print(f"{units:3} units: period {results[0]['period']:.10f}, {seconds[units]:.3f} s")
    print(f"ratio {seconds[200] / seconds[20]:.1f}")


if __name__ == "__main__":
    main()
