"""Backtests sized requests on two public fleets, and compares them with the best fixed request in hindsight.

usage: fleets.py FORESAIL FOLDER
"""

import csv
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

# A few days have too few breaches to test 1% exactly.
BROKEN_ABOVE = 0.015

Series = dict[str, float]


@dataclass(frozen=True)
class Case:
    cores_by_time: Series
    request: float
    bounds: dict[str, int]
    warmup: str


@dataclass(frozen=True)
class Result:
    cores: float
    fixed_cores: float
    breach: float
    resizes: float


def read_columns(path: Path) -> dict[str, Series]:
    rows = list(csv.DictReader(path.read_text().splitlines()))
    names = [name for name in rows[0] if name != "timestamp"]
    return {name: {row["timestamp"]: float(row[name]) for row in rows if row[name]} for name in names}


def times(factor: float, series: Series) -> Series:
    return {time: factor * value for time, value in series.items()}


def machines(folder: Path) -> Iterator[Case]:
    """A column is named for its VM and the millicores that it was given."""
    for name, series in read_columns(folder / "bitbrains_millicores_5m.csv").items():
        given = int(name.partition(":")[2]) / 1e3
        yield Case(times(1e-3, series), given, {"minReplicas": 1, "maxReplicas": 1}, "7d")


def jobs(folder: Path) -> Iterator[Case]:
    """The first uses 5% of three cores on average, and the last 200%."""
    columns = list(read_columns(folder / "google2011_jobs_5m.csv").values())
    for index, series in enumerate(columns):
        mean_cores = 0.15 * 40 ** (index / (len(columns) - 1))
        scaled = times(mean_cores / statistics.fmean(series.values()), series)
        yield Case(scaled, 1.0, {"minReplicas": 3, "maxReplicas": 30}, "3d")


def replay(foresail: str, case: Case, flags: list[str]) -> Result:
    history = "\n".join(["timestamp,cores", *(f"{time},{cores}" for time, cores in case.cores_by_time.items())])
    spec = {"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "app"}, **case.bounds}
    heading = {"apiVersion": "foresail.dev/v1alpha1", "kind": "PredictiveScaler", "metadata": {"name": "app"}}
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as scaler:
        print(json.dumps({**heading, "spec": spec}), file=scaler, flush=True)
        sizing = ["--size-requests", "--scaler", scaler.name, "--unit-capacity", str(case.request), *flags]
        timings = ["--step", "5m", "--startup", "5m", "--warmup", case.warmup]
        command = [foresail, "backtest", "-", *sizing, *timings, "--output", "json"]
        report = json.loads(subprocess.check_output(command, input=history, text=True))
    rows = {row["name"]: row for row in report["scalers"]}
    cores, fixed_cores = (case.request * rows[name]["meanReplicas"] for name in ("Foresail", "Fixed size"))
    return Result(cores, fixed_cores, rows["Foresail"]["breach"], report["requests"]["resizesPerDay"])


def main(foresail: str, folder: Path) -> None:
    print("| Fleet | Cores / best fixed size | Workloads whose promise is broken | Resizes a day |\n|---|---|---|---|")
    plain: list[str] = []
    rows = (("VMs", machines, plain), ("VMs, with eviction", machines, ["--allow-eviction"]), ("Jobs", jobs, plain))
    for name, cases, flags in rows:
        results = [replay(foresail, case, flags) for case in cases(folder)]
        ratio = sum(it.cores for it in results) / sum(it.fixed_cores for it in results)
        broken = statistics.fmean(it.breach > BROKEN_ABOVE for it in results)
        resizes = statistics.fmean(it.resizes for it in results)
        print(f"| {name} | {ratio:.2f} | {broken:.0%} | {resizes:.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
