"""The time to answer with help, the version or a usage error, against that of `import cuqi`.

Each round starts every command once, in a new process. The table has the medians.
"""

import argparse
import shutil
import subprocess
import sys
import sysconfig
import time
from statistics import median

from _common import table

LINES = {  # with their exit status
    "--help": 0,
    "reconstruct --help": 0,
    "--version": 0,
    "reconstruct data.csv --view 8 --out result": 2,
    "reconstruct data.csv --view 1 --electrodes 8 --out result": 2,
}
REFERENCE = 'python -c "import cuqi"'


def seconds(command, status):
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(f"{' '.join(command)} ended with status {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - start


def commands():
    programs = {"python -m cuqipy_aet": [sys.executable, "-m", "cuqipy_aet"]}
    if script := shutil.which("cuqipy-aet", path=sysconfig.get_path("scripts")):
        programs["cuqipy-aet"] = [script]
    return {REFERENCE: ([sys.executable, "-c", "import cuqi"], 0)} | {
        f"{name} {line}": ([*program, *line.split()], status)
        for name, program in programs.items()
        for line, status in LINES.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round: a check, not a result")
    cases, count = commands(), 1 if parser.parse_args().quick else 7
    rounds = [{name: seconds(*case) for name, case in cases.items()} for _ in range(count)]
    times = {name: median(each[name] for each in rounds) for name in cases}
    rows = ([f"`{name}`", f"{t:.2f} s", f"{t / times[REFERENCE]:.1%}"] for name, t in times.items())
    table(["command", "time", "share"], rows)
