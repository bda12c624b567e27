"""Runs the cases named on the command line, and prints what they measure."""

from __future__ import annotations

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from .accuracy import ACCURACY
from .peers import PEERS, MissingPeerError
from .speed import DEFAULTS, JOBS, SCALE, SPEED

TIMED = {**JOBS, **DEFAULTS, **SPEED, **SCALE}
PARTS: dict[str, Any] = {"jobs": JOBS, "defaults": DEFAULTS, "speed": SPEED, "scale": SCALE, "accuracy": ACCURACY}


def measure_here(name: str, folder: Path) -> dict[str, Any]:
    try:
        seconds, remark = (PEERS[name](folder), "") if name in PEERS else TIMED[name].run(folder)
    except MissingPeerError as error:
        return {"missing": str(error)}
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return {"seconds": seconds, "remark": remark, "megabytes": int(peak.split()[1]) / 1024}


@functools.cache
def measure(name: str, folder: str, numba: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks", "--child", folder, name]
    done = subprocess.run(command, env={**os.environ, "GEOSMOOTH_NUMBA": numba}, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"The case '{name}' failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def report(name: str, folder: str) -> None:
    print(f"\n{TIMED[name].title}")
    ours = {numba: measure(name, folder, numba) for numba in "10"}
    for numba, label in (("1", "with numba"), ("0", "without")):
        print("  {:<30}{seconds:8.2f} s {megabytes:6.0f} MB  {remark}".format(label, **ours[numba]))
    for other in TIMED[name].beside:
        theirs = {numba: measure(other, folder, "0" if other in PEERS else numba) for numba in "10"}
        if "missing" in theirs["0"]:
            print(f"  {other} is MISSING; install {theirs['0']['missing']} to compare with it.")
            continue
        ratios = [theirs[numba]["seconds"] / ours[numba]["seconds"] for numba in "10"]
        if other in PEERS:
            print(f"  {other:<30}{theirs['0']['seconds']:8.2f} s, which is {ratios[0]:.2f}× and {ratios[1]:.2f}× ours")
        else:
            print(f"  ours is {1 / ratios[0]:.1f}× and {1 / ratios[1]:.1f}× the case '{other}'")


def main() -> None:
    listing = "; ".join(f"{part} ({', '.join(cases)})" for part, cases in PARTS.items())
    parser = argparse.ArgumentParser("scripts/benchmark", description="With no names, runs all but accuracy.")
    parser.add_argument("names", nargs="*", help=f"parts or cases: {listing}")
    parser.add_argument("--child", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        print(json.dumps(measure_here(arguments.names[0], arguments.child)))
        return
    names = [
        case for name in arguments.names or ["jobs", "defaults", "speed", "scale"] for case in PARTS.get(name, [name])
    ]
    for name in set(names) - {*TIMED, *ACCURACY}:
        parser.error(f"there is no case '{name}'; choose from {listing}")
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            if name in TIMED:
                report(name, folder)
                continue
            print(f"\n{ACCURACY[name].__doc__}")
            for line in ACCURACY[name]():
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
