"""This checkout beside an earlier commit, in one run:  python benchmarks/release.py [commit]

It times the cases of speed.py, and the import, in processes that take turns.
"""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import print_table

HERE = Path(__file__).parent.absolute()
ROUNDS = 7
IMPORT = "import time; t = time.perf_counter(); import pumastat; print(time.perf_counter() - t)"
CASES = "import json, speed; print(json.dumps(speed.own_times()))"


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
        main(sys.argv[1] if len(sys.argv) > 1 else "d9d5e79", temporary)
