"""The `likecal` command: its arguments, and its one way of reporting an error."""

import argparse
import logging
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from likecal import __version__
from likecal.errors import LikecalError


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # not every console has λ
    options = build_parser().parse_args(arguments)
    log, handler = logging.getLogger("likecal"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)  # with no line of code
            warnings.filterwarnings(
                "ignore", category=FutureWarning, module="arviz"
            )  # its daily notice, by way of PyMC
            getattr(import_module(f"likecal.cli.{options.module}"), f"{options.command}_command")(options)
    except BrokenPipeError:
        return 1
    except (LikecalError, OSError) as error:
        print(f"likecal: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nlikecal: stopped. Finished runs are stored, and the same command resumes.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
    return 0


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="likecal", description="Calibrate slow, stochastic simulators to count data.")
    parser.add_argument("--version", action="version", version=f"likecal {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, module: str, purpose: str, *groups: Callable[[Add], None]) -> Add:
        made = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        made.set_defaults(module=module)
        for group in groups:
            group(made.add_argument)
        return made.add_argument

    add = command("init", "preparing", "Write an example study to start from.")
    add("folder", type=Path, metavar="DIR", help="a new or empty folder")

    add = command("check", "preparing", "Check a study, make trial runs and estimate the cost.", _study, _workers)
    add("--pilot", type=int, metavar="N", help="also make N runs, and draw the error bars that each target allows")

    command("run", "running", "Calibrate a study, or resume.", _study, _budget, _calibration, _workers, _scheduler)
    command("match", "running", "History-match a study, or resume.", _study, _budget, _workers, _scheduler)

    add = command("ask", "running", "Write the next runs to make as a table.", _study, _budget, _calibration)
    add("--to", type=Path, metavar="FILE", help="the table (default: ask.csv in the results)")

    add = command("tell", "running", "Store the results of runs that were asked for.", _study, _budget, _calibration)
    add("files", type=Path, nargs="+", metavar="FILE", help="tables or JSON files of results, with their ids")

    after = _folders, _variants, _workers, _scheduler
    add = command("forecast", "forecasts", "Forecast the outbreak that happened, under each variant.", *after)
    add("--draws", type=int, default=500, metavar="N", help="how many, and about the most runs of a variant (500)")
    add = command("predict", "forecasts", "Simulate other outbreaks from the posterior, under each variant.", *after)
    add("--draws", type=int, default=200, metavar="N", help="how many runs of each variant (200)")

    add = command("status", "status", "Show how far a job is. It may be running.", _results)
    add("--runs", type=Path, metavar="FILE", help="also write the finished runs to this CSV file")

    command("retry", "retry", "Mark the failed runs as pending, so that resuming makes them again.", _results)

    command("report", "results", "Write the report and the result files again.", _results, _source)

    add = command(
        "reweight",
        "results",
        "Find the posterior under other allowances, with no new run.",
        _results,
        _source,
        _changes,
    )
    add("--out", type=Path, metavar="DIR", help="where to write (default: a folder in DIR/reweighted)")

    add = command(
        "sensitivity", "results", "Compare the posteriors under several allowances for error.", _results, _source
    )
    add(
        "--scenario",
        action="append",
        nargs="+",
        metavar=("NAME", "TARGET[.OPTION]=VALUE"),
        help="a named set of λs or other options; repeatable",
    )
    add(
        "--grid", action="append", metavar="TARGET[.OPTION]=V1,V2", help="values of a λ or an option to try; repeatable"
    )
    add("--output", action="append", default=[], metavar="NAME", help="also compare this output; repeatable")
    add("--out", type=Path, metavar="DIR", help="where to write (default: DIR)")
    return parser


Add = Callable[..., object]


def _folders(add: Add) -> None:
    add("study", type=Path, metavar="STUDY", help="a folder with calibration.toml")
    add("--out", type=Path, metavar="DIR", help="the folder of results (default: STUDY/results)")


def _study(add: Add) -> None:
    _folders(add)
    add("--seed", type=int, metavar="N", help="in place of the study's seed")


def _budget(add: Add) -> None:
    add("--budget", type=int, metavar="N", help="the most simulator runs, those already stored included")


def _calibration(add: Add) -> None:
    add("--ess", type=float, metavar="N", help="stop at this effective sample size")
    add("--basis", choices=("auto", "runs", "emulator"), help="importance weights, or the checked emulator")
    _changes(add)


def _changes(add: Add) -> None:
    add("--lam", action="append", metavar="NAME=VALUE", help="the λ of a target; repeatable")
    add("--set", action="append", metavar="NAME.OPTION=VALUE", help="another option of a target; repeatable")


def _variants(add: Add) -> None:
    add("--variant", action="append", metavar="NAME", help="only this one of the study's, or baseline; repeatable")


def _workers(add: Add) -> None:
    add("--workers", type=int, metavar="N", help="local processes that make runs")


def _scheduler(add: Add) -> None:
    add("--scheduler", metavar="ADDRESS", help="make the runs on this Dask cluster")


def _results(add: Add) -> None:
    add("results", type=Path, metavar="DIR", help="a folder of results")


def _source(add: Add) -> None:
    add("--study", type=Path, metavar="STUDY", help="take joint priors and scenarios from this study; runs its code")
