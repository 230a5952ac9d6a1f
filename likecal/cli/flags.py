"""What the commands' flags mean."""

from argparse import Namespace
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from likecal.errors import LikecalError


def results_folder(options: Namespace) -> Path:
    return options.out or (options.study.parent if options.study.is_file() else options.study) / "results"


def overridden(arguments: dict[str, Any], options: Namespace) -> dict[str, Any]:
    """The study's settings, with the flags in their place."""
    flags = {name: getattr(options, name, None) for name in ("budget", "seed", "ess", "basis", "workers")}
    return arguments | {name: value for name, value in flags.items() if value is not None}


def assignments(words: Sequence[str] | None) -> dict[str, list[float]]:
    """NAME=VALUE, or NAME=V1,V2,..."""
    found: dict[str, list[float]] = {}
    for word in words or ():
        name, _, values = word.rpartition("=")
        try:
            if not name or name in found:
                raise ValueError
            found[name] = [float(value) for value in values.split(",")]
        except ValueError:
            raise LikecalError(f"Give each target once, as in stage=0.004. {word!r} is not like that.") from None
    return found


def scenario_of(words: Sequence[str] | None, targets: Collection[str]) -> dict[str, Any]:
    """TARGET=VALUES is a λ, and TARGET.OPTION=VALUES any other option. A target's own name may hold a dot."""
    scenario: dict[str, Any] = {}
    for key, values in assignments(words).items():
        name, _, option = key.rpartition(".")
        if key in targets or not name:
            name = key
            option = "lam"
        scenario.setdefault(name, {})[option] = values[0] if len(values) == 1 else values
    return scenario


def changed_options(options: Namespace) -> list[str]:
    return [*(options.lam or ()), *(options.set or ())]


@contextmanager
def on_cluster(options: Namespace) -> Iterator[dict[str, Any]]:
    """The arguments that send runs to the Dask scheduler, if there is one."""
    if options.scheduler is None:
        yield {}
        return
    if options.workers is not None:
        raise LikecalError("Give --workers or --scheduler, not both: a cluster has workers of its own.")
    try:
        from distributed import Client
    except ImportError:
        raise LikecalError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = Client(options.scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LikecalError(f"Could not reach a Dask scheduler at {options.scheduler}: {error}") from None
    with client:
        yield {"executor": client, "workers": 1}
