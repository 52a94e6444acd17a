"""This checkout beside an earlier commit, in one run:  python benchmarks/release.py [commit]

It times each kind of model, and the import, in processes that take turns.
"""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import speed
from groups_speed import ABSORB, TEN, panel
from harness import FORMULA, PREDS, median_seconds, print_table, wide_sample
from models_speed import binary

from pumastat import puma

HERE = Path(__file__).parent.absolute()
ROUNDS = 3
IMPORT = "import time; t = time.perf_counter(); import pumastat; print(time.perf_counter() - t)"
CASES = "import json, release; print(json.dumps(release.own_times()))"


def own_times():
    pool, logit = panel(1_000_000, 100_000, 0), [binary(1_000, 0), binary(1_000_000, 1)]
    wide = wide_sample(1_001_000, 0)
    wide = wide.assign(id=np.random.default_rng(0).integers(300_000, size=len(wide)))
    wide = wide.assign(guess=wide["x1"] + wide["f1"] - wide["y"])
    split, stand_in = (wide[:1_000], wide[1_000:]), {"f1": {"x1": "guess"}}
    calls = {
        "Logit, N = 1,000,000": lambda: puma(FORMULA, *logit, PREDS, family="binomial").bse,
        "100,010 fixed effects": lambda: puma(
            TEN, pool[:1_000], pool[1_000:], PREDS, absorb=ABSORB, cluster="unit"
        ).tidy(),
        "300,000 clusters": lambda: puma(FORMULA, *split, PREDS, cluster="id").tidy(),
        "A predicted regressor": lambda: puma(FORMULA, *split, stand_in).bse,
        "`calibrate=True`": lambda: puma(FORMULA, *split, PREDS, calibrate=True).bse,
    }
    return speed.own_times() | median_seconds(calls, rounds=2)


def run(code, folder):
    environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{HERE}"}
    command = [sys.executable, "-c", code]
    return json.loads(subprocess.check_output(command, env=environment, cwd=folder))


def main(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "pumastat"], cwd=HERE.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    times = {folder: [], HERE.parent: []}
    for place in times:  # as an installed package is
        compileall.compile_dir(Path(place) / "pumastat", quiet=1)
    for _ in range(ROUNDS):
        for place, found in times.items():
            found.append(run(CASES, place) | {"`import pumastat`": run(IMPORT, place)})
    rows = []
    for case in times[folder][0]:
        then, now = (statistics.median(one[case] for one in found) for found in times.values())
        cells = case, f"{1e3 * then:,.1f} ms", f"{1e3 * now:,.1f} ms", f"{now / then:.2f}"
        rows.append(dict(zip(["Case", commit, "Now", "Ratio"], cells, strict=True)))
    print_table(rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(sys.argv[1] if len(sys.argv) > 1 else "9983342", temporary)
