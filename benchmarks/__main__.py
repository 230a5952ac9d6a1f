"""Measure the benchmarks, and save a row as each ends. Rows that today's code has already made are skipped.

Several of these commands may share one folder of results. `python -m benchmarks.publish` then writes the manual.
"""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks import runner
from benchmarks.parts import OWN, PARTS, PEERS
from benchmarks.records import RESULTS
from benchmarks.scoring import warm_up
from benchmarks.trial import Options, Trial


def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all but the peers")
    parser.add_argument("--tasks", nargs="+", help="only these")
    parser.add_argument("--seeds", type=int, nargs="+", help="only these")
    parser.add_argument("--jobs", type=int, default=1, help="how many cores to use")
    parser.add_argument("--outbreaks", type=Path, help="a folder of real counts; see docs/benchmarks.md")
    parser.add_argument("--serology", type=Path, help="a folder of CSV tables of age, positive and tested")
    parser.add_argument("--data-sets", type=int, default=Options.data_sets, help="how many are drawn afresh")
    parser.add_argument("--results", type=Path, default=RESULTS, help="another folder for the results")
    parser.add_argument("--list", action="store_true", help="name the rows that are missing, and make none")
    return parser


def chosen(asked: argparse.Namespace) -> dict[str, list[Trial]]:
    options = Options(outbreaks=asked.outbreaks, serology=asked.serology, data_sets=asked.data_sets)
    trials = {name: [each for each in PARTS[name](options) if _is_asked(each, asked)] for name in asked.parts or OWN}
    found = {trial.task for part in trials.values() for trial in part}
    if unknown := set(asked.tasks or ()) - found:
        raise ValueError(f"those parts and seeds have no task {', '.join(sorted(unknown))}")
    if not found:
        raise ValueError("those parts have no such seed")
    return trials


def _is_asked(trial: Trial, asked: argparse.Namespace) -> bool:
    return trial.task in (asked.tasks or [trial.task]) and trial.seed in (asked.seeds or [trial.seed])


def main() -> None:
    parser = command_line()
    asked = parser.parse_args()
    if unknown := [name for name in asked.parts if name not in PARTS]:
        parser.error(f"there is no part {', '.join(unknown)}")
    if absent := [name for name in asked.parts if name in PEERS and not find_spec(name)]:
        parser.error(f'{", ".join(absent)} must be installed: pip install ".[peers]"')
    if asked.jobs < 1:
        parser.error("--jobs must be at least 1")
    try:
        jobs = runner.missing(chosen(asked), asked.results)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(f"{len(jobs)} rows to make", *(jobs if asked.list else ()), sep="\n", flush=True)
    if asked.list:
        return
    if any(job.trial.package == "likecal" for job in jobs):
        warm_up()
    if failed := runner.run(jobs, asked.jobs):
        sys.exit("\n".join(["These failed, and have no new row:", *map(str, failed)]))


if __name__ == "__main__":
    main()
