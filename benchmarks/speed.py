"""Time pumastat beside its peers, in one run:  python benchmarks/speed.py

With --release, an earlier commit is timed too. The calls take turns, so that a slow spell hits them
all alike. It needs pyfixest.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from harness import beside_peer, milliseconds, print_table
from speed_cases import CASES

HERE = Path(__file__).parent.absolute()
ROUNDS = 25
PEER_SECONDS = 20  # after which a slow peer is not timed again


def timer(case, package_folder):
    return subprocess.Popen(
        [sys.executable, HERE / "speed_cases.py", case],
        env=os.environ | {"PYTHONPATH": str(package_folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def seconds(process, call):
    time.sleep(0.2)  # for BLAS's threads in the other process to stop spinning
    print(call, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def row(case, release, folder, peers):
    with ExitStack() as stack:
        turns = {"now": (stack.enter_context(timer(case, HERE.parent)), "own")}
        if release:
            turns["then"] = stack.enter_context(timer(case, folder)), "own"
        if peers:
            turns["peer"] = stack.enter_context(timer(case, HERE.parent)), "peer"
        times = {name: [] for name in turns}
        for _ in range(ROUNDS + 1):
            for name, turn in turns.items():
                if name != "peer" or sum(times[name][1:]) < PEER_SECONDS:
                    times[name].append(seconds(*turn))
    t = {name: statistics.median(found[1:]) for name, found in times.items()}  # after a warm-up
    cells = {"Case": case, "pumastat": milliseconds(t["now"])}
    if peers:
        cells = beside_peer(case, t["now"], CASES[case][1], t["peer"])
    if release:
        ratios = np.divide(times["then"], times["now"])[1:]  # of each turn
        gain = "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(ratios, [50, 25, 75]))
        cells |= {release: milliseconds(t["then"]), "Speed-up (quartiles)": gain}
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time pumastat beside its peers.")
    parser.add_argument("pattern", nargs="?", default="", help="for the names of the cases")
    parser.add_argument("--release", help="a commit to time too")
    parser.add_argument("--peers", action=argparse.BooleanOptionalAction, default=True)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if asked.release:
            command = ["git", "archive", asked.release, "pumastat"]
            archive = subprocess.check_output(command, cwd=HERE.parent)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        cases = [case for case in CASES if re.search(asked.pattern, case)]
        print_table([row(case, asked.release, folder, asked.peers) for case in cases])
