"""Backtests public traces with the default settings, and compares each cost with the cheapest HPA's.

usage: traces.py FORESAIL FOLDER [--by-kind]

By default it replays the twelve traces of docs/benchmarks.md, and with --by-kind those that it groups by kind.
"""

import json
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

TWELVE = """alibaba2024_genai_1m azure2024_code_5m azure2024_conv_5m azurefn2021_f186_1m azurefn2021_f242_1m
    azurefn2021_f243_1m clarknet1995_http_1m twitter2021_stream_1m worldcup1998_june_1m wsd2017_kpi102_1m
    wsd2017_kpi118_1m wsd2017_kpi157_1m"""
BY_KIND = """crane_input0_1m crane_input9_1m crane_input11_1m msft_mongodb_app_rps_1m msft_mongodb_machine_rps_1m
    isp_eu2005_traffic_5m nab_asg_cpu_5m alibaba2018_mean_5m google2019_mean_5m azure2019_vm_total_5m crane_input5_1m
    nab_elb_requests_5m google2011_machine_5m bitbrains_rnd_vm24_5m lpc_egee2004_busy_procs_5m nasa1995_http_1m
    worldcup1998_may_1m burstgpt_tokens_1m azurefn2021_f101_1m azurefn2021_f126_1m azurefn2021_f235_1m"""


@dataclass(frozen=True)
class Setting:
    name: str
    step_minutes: int
    startup_minutes: int
    days: int


SETTINGS = (Setting("Pods", 1, 2, 14), Setting("Nodes", 5, 10, 28))


@dataclass(frozen=True)
class Result:
    cost: float
    breach: float


def first_days(trace: Path, days: int) -> str:
    """The time and the load alone, so that no other column serves as a covariate."""
    heading, *rows = (line.split(",")[:2] for line in trace.read_text().splitlines())
    end = float(rows[0][0]) + days * 86_400
    return "\n".join(",".join(row) for row in [heading, *(row for row in rows if float(row[0]) < end)])


def replay(foresail: str, trace: Path, setting: Setting) -> Result:
    timings = ["--step", f"{setting.step_minutes}m", "--startup", f"{setting.startup_minutes}m"]
    command = [foresail, "backtest", "-", *timings, "--output", "json"]
    report = json.loads(subprocess.check_output(command, input=first_days(trace, setting.days), text=True))
    scalers = {scaler["name"]: scaler for scaler in report["scalers"]}
    ours, rival = scalers["Foresail"], scalers["Cheapest HPA"]
    return Result(ours["meanReplicas"] / rival["meanReplicas"], ours["breach"])


def main(foresail: str, folder: Path, names: list[str]) -> None:
    print("| Setting | Trace | Cost / cheapest HPA | Time above 80% |\n|---|---|---|---|")
    for setting in SETTINGS:
        results = []
        for name in names:
            if int(name.rsplit("_", 1)[1].removesuffix("m")) <= setting.step_minutes:
                result = replay(foresail, folder / f"{name}.csv", setting)
                print(f"| {setting.name} | `{name}` | {result.cost:.2f} | {result.breach:.1%} |", flush=True)
                results.append(result)
        median, worst = statistics.median(it.cost for it in results), max(it.breach for it in results)
        print(f"| {setting.name} | **Median, and worst time** | **{median:.2f}** | **{worst:.1%}** |")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), (BY_KIND if "--by-kind" in sys.argv[3:] else TWELVE).split())
