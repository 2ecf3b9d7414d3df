"""Repeats each paper's main experiment on the nearest public data, and writes the tables of papers.md.

usage: papers.py FORESAIL TRACES
"""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("papers.md")
# The default of `evaluate` scores a model and the last value on the same forecasts.
Result = list[dict[str, Any]]


@dataclass(frozen=True)
class Row:
    table: str
    trace: str
    model: str
    horizon: int
    # A path into the model's entry in the output of `evaluate`.
    measure: str
    papers_figure: str = ""
    flags: str = ""
    # How much of the trace is used; all of it by default.
    days: int | None = None
    inputs: int | None = None
    recipe: str = "paper"


def zhu() -> list[Row]:
    def row(trace: str, model: str, steps: int, figure: str, window: int, epochs: int) -> Row:
        # The paper's models read the load alone.
        return Row("zhu", trace, model, steps, "scaled.rmse", figure, f"--window {window} --epochs {epochs}", inputs=1)

    mean, machine = "alibaba2018_mean_10s", "alibaba2018_m_1935_5m"
    figures = {"attention-lstm": "0.04134", "gru-ed": "0.05211", "lstm": "0.06903", "arima": "0.08337"}
    variants = {"attention-lstm:deep": "0.03752", "attention-lstm:no-attention": "0.04972"}
    return [
        *(row(mean, model, 12, figure, 18, 12) for model, figure in figures.items()),
        *(row(machine, model, 12, figure, 18, 60) for model, figure in (figures | variants).items()),
        row(mean, "attention-lstm", 24, "0.04602", 18, 3),
        row(mean, "attention-lstm:scroll", 24, "0.04415", 18, 3),
        row(mean, "attention-lstm", 36, "0.05617", 36, 3),
        row(mean, "attention-lstm:scroll", 36, "0.05231", 36, 3),
    ]


def shen() -> list[Row]:
    def row(model: str, steps: int, measure: str, figure: str, train: int, days: int | None) -> Row:
        return Row("shen", "google2011_machine_5m", model, steps, measure, figure, f"--train-rows {train * 288}", days)

    actual = {6: "0.00116", 12: "0.00178", 18: "0.00211", 24: "0.00247", 30: "0.00268", 36: "0.00300"}
    return [
        *(row("bilstm", steps, "mse", figure, 7, 9) for steps, figure in actual.items()),
        row("bilstm:segments", 32, "msse", "0.00109", 7, 9),
        row("bilstm", 12, "mse", actual[12], 26, None),
    ]


def patel() -> list[Row]:
    figures = {
        "mag-d": "0.00506",
        "mag-d:one-input": "0.00553",
        "gru": "0.00539",
        "lstm": "0.00533",
        "bilstm": "0.00539",
    }
    return [
        Row("patel", "google2019_mean_5m", model, 1, "rmse", rmse, "--window 24") for model, rmse in figures.items()
    ]


def cetinski() -> list[Row]:
    # The means of the paper's three test days after five months of training.
    figures = {
        "ame-wpc": "348",
        "ame-wpc:basic": "1576",
        "knn": "1827",
        "ame-wpc:17-classes": "",
        "ame-wpc:11-classes": "",
        "ame-wpc:11-classes,no-confidence": "",
    }
    trace, flags = "lpc_egee2004_busy_procs_5m", f"--step 15m --stride 96 --train-rows {5 * 30 * 96}"
    rows = [Row("cetinski", trace, model, 96, "mse", mse, flags) for model, mse in figures.items()]
    return [*rows, Row("cetinski", trace, "knn", 96, "mse", "", flags, recipe="operator")]


def xu() -> list[Row]:
    figures = {"esdnn": "0.000643", "rnn": "0.000883", "gru": "0.000654", "bilstm": "0.000650"}
    rows = []
    for model, figure in figures.items():
        # Its own 90 epochs of this many rows would take over an hour.
        flags = "--window 30 --train-rows 40000" + (" --epochs 6" if model == "bilstm" else "")
        rows.append(Row("xu", "alibaba2018_mean_10s", model, 1, "scaled.mse", figure, flags))
    return rows + [Row("xu", "google2011_cluster_scaled_5m", model, 1, "mse", "", "--window 30") for model in figures]


def history(row: Row) -> bytes:
    heading, *samples = (text.split(",") for text in Path(sys.argv[2], f"{row.trace}.csv").read_text().splitlines())
    if row.days:
        end = float(samples[0][0]) + row.days * 86_400
        samples = [cells for cells in samples if float(cells[0]) < end]
    width = 1 + row.inputs if row.inputs else None
    return "\n".join(",".join(cells[:width]) for cells in [heading, *samples]).encode()


def run(row: Row) -> Result:
    flags = f"--recipe {row.recipe} --model {row.model} --horizon {row.horizon} {row.flags} --output json"
    output = subprocess.check_output([sys.argv[1], "evaluate", "-", *flags.split()], input=history(row))
    result = json.loads(output)["models"]
    print(line(row, result), file=sys.stderr)
    return result


def line(row: Row, result: Result) -> str:
    ours, last = (entry["scaled"] if row.measure.startswith("scaled.") else entry for entry in result)
    measure = row.measure.removeprefix("scaled.")
    trace = f"`{row.trace}`" + (f", first {row.days} days" if row.days else "")
    model = f"`{row.model}`" + ("" if row.recipe == "paper" else f", {row.recipe} recipe")
    cells = [trace, row.horizon, model, measure.upper(), row.papers_figure]
    cells += [f"{ours[measure]:.4g}", f"{last[measure]:.4g}", f"{result[0]['trainingSeconds']:.0f} s"]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    rows = [*xu(), *zhu(), *shen(), *patel(), *cetinski()]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        # The far horizons take longest, so they start first.
        runs = {row: pool.submit(run, row) for row in sorted(rows, key=lambda row: -row.horizon)}
        results = {row: runs[row].result() for row in rows}
    head = "| Trace | Steps | Model | Measure | Paper | Ours | Last value | Training |\n|---|---|---|---|---|---|---|---|\n"

    def table(marker: re.Match[str]) -> str:
        lines = (line(row, result) + "\n" for row, result in results.items() if row.table == marker[1])
        return f"<!-- {marker[1]} -->\n{head}{''.join(lines)}"

    PAGE.write_text(re.sub(r"<!-- (\w+) -->\n(?:\|.*\n)*", table, PAGE.read_text()))


if __name__ == "__main__":
    main()
