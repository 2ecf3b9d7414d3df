"""Times a default backtest, and one with a report.

usage: backtest.py FORESAIL [TRACE]    Without a trace, the sample history stands in.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROUNDS = 3


def cpu_seconds(command: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(foresail: str, trace: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if trace is None:
            trace = Path(folder, "sample.csv")
            trace.write_bytes(subprocess.check_output([foresail, "sample"]))
        plain = [foresail, "backtest", str(trace)]
        commands = (plain, [*plain, "--report", str(Path(folder, "report.html"))])
        rounds = [[cpu_seconds(command) for command in commands] for _ in range(ROUNDS)]
    alone, reported = map(min, zip(*rounds, strict=True))
    print(f"A backtest of {trace.name} takes {alone:.1f} s of CPU, best of {ROUNDS}.")
    print(f"With --report it takes {reported:.1f} s, which is {reported / alone:.2f} times as long.")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]) if len(sys.argv) > 2 else None)
