"""Times esDNN in Foresail, PyTorch and jitted JAX: the same model on the same data, each pinned to a core.

usage: training.py FORESAIL [TRACE]    Without a trace, 46,000 generated rows of five columns stand in. Needs Linux.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from rivals import BATCH, EPOCHS, FILTERS, TRAINING_ROWS, UNITS, WIDTH, WINDOW

NAMES = ("Foresail", "PyTorch", "JAX")
ROUNDS = 3


def pinned(core: int, command: list[str]) -> str:
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}
    return subprocess.check_output(["taskset", "--cpu-list", str(core), *command], env=os.environ | threads, text=True)


def rival(core: int, *arguments: str) -> dict[str, float]:
    return json.loads(pinned(core, [sys.executable, str(Path(__file__).with_name("rivals.py")), *arguments]))


def measure(name: str, core: int, foresail: str, trace: str) -> dict[str, float]:
    """The seconds of an epoch, and of a forecast alone and in a batch. Only Foresail's include cutting the windows."""
    if name != "Foresail":
        return rival(core, name, trace)
    flags = f"--recipe paper --window {WINDOW} --train-rows {TRAINING_ROWS} --epochs {EPOCHS} --output json"
    model = json.loads(pinned(core, [foresail, "evaluate", trace, *flags.split()]))["models"][0]
    epoch = model["trainingSeconds"] / EPOCHS
    return {"epoch": epoch, "forecast": model["forecastSeconds"], "batched": model["batchedForecastSeconds"]}


def generated(path: Path) -> str:
    walks = np.random.default_rng(0).normal(size=(46_000, 5)).cumsum(0)
    table = np.column_stack([1_700_000_000 + 10 * np.arange(len(walks)), walks - walks.min()])
    np.savetxt(path, table, fmt="%.3f", delimiter=",", header="time,a,b,c,d,e", comments="")
    return str(path)


def main(foresail: str, trace: str) -> None:
    cores = sorted(os.sched_getaffinity(0))
    steps = (TRAINING_ROWS - WINDOW) // BATCH
    inputs = Path(trace).read_text().partition("\n")[0].count(",")
    # Two operations for each product; the GRU's run once forwards and twice backwards, the convolution's once each way.
    operations = 2 * BATCH * WINDOW * (3 * 3 * UNITS * (FILTERS + UNITS) + 2 * WIDTH * inputs * FILTERS)
    peak = rival(cores[0], "matmul")["rate"]
    rounds = [{name: measure(name, cores[0], foresail, trace) for name in NAMES} for _ in range(ROUNDS)]
    best = {name: {kind: min(one[name][kind] for one in rounds) for kind in rounds[0][name]} for name in NAMES}

    print(f"One core multiplies matrices at {peak / 1e9:.0f} GFLOP/s. An epoch is {steps} steps. Best of {ROUNDS}.")
    print(f"{'':9}{'epoch':>9}{'step':>10}{'/ JAX':>7}{'of peak':>9}{'forecast':>11}{'/ JAX':>7}", end="")
    print(f"{'batched':>11}{'/ JAX':>7}  steps a second on {len(cores)} cores")
    for name, times in best.items():
        with ThreadPoolExecutor(len(cores)) as pool:
            runs = [pool.submit(measure, name, core, foresail, trace) for core in cores]
        step = times["epoch"] / steps
        print(
            f"{name:9}{times['epoch']:7.2f} s{step * 1e3:7.2f} ms{times['epoch'] / best['JAX']['epoch']:7.2f}"
            f"{operations / step / peak:9.0%}{times['forecast'] * 1e6:8.0f} us"
            f"{times['forecast'] / best['JAX']['forecast']:7.2f}{times['batched'] * 1e6:8.1f} us"
            f"{times['batched'] / best['JAX']['batched']:7.2f}  {sum(steps / run.result()['epoch'] for run in runs):.0f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else generated(Path(folder, "generated.csv")))
