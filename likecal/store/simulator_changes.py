"""Whether the stored runs are those of the simulator at hand.

No digest of code can tell a harmless edit from a real one. So when the fingerprint has changed, a few stored runs are
made again with their seeds, and the outputs decide.
"""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from likecal.errors import LikecalError
from likecal.history import Run
from likecal.problem.labels.keys import positional
from likecal.simulators.faults import TIMED_OUT
from likecal.simulators.fingerprint import fingerprint
from likecal.store.codec import alike
from likecal.store.track import Track

OVERRIDE = "LIKECAL_SAME_SIMULATOR"
REPEATED = 3  # successful runs, besides one that failed
FEW = 20  # so few runs of a first batch are simply made again

Repeat = Callable[[list[int]], Iterable[list[Run]]]  # makes the runs with these ids, and stores nothing

log = logging.getLogger("likecal")


class OtherSimulatorError(LikecalError):
    """The stored runs are not those of the simulator at hand."""


@contextmanager
def same_simulator(track: Track, simulator: Any, names: Sequence[str], repeat: Repeat) -> Iterator[None]:
    """Check the simulator on entering. `names` are the targets to compare.

    With none, as for a prediction, no plan rests on the runs, and after any change they are all made again.

    Its fingerprint on leaving is kept as well, so that a simulator with a counter or a cache is not taken for another.
    """
    if not track.stored or simulator is None:
        yield
        return
    now, known = fingerprint(simulator), track.simulator.get("known", [])
    if known and now not in known:
        changed = [name for name in now | known[0] if now.get(name) != known[0].get(name)]
        _examine(track, ", ".join(changed[:8]), names, repeat)
    elif known and not names:
        _examine_prediction(track, repeat)
    elif known and not track.simulator.get("by_label"):
        _examine_order(track, names, repeat)

    def remember(*prints: dict[str, str]) -> None:
        if not track.simulator.get("by_label") or any(one not in track.simulator["known"] for one in prints):
            track.revise(track.definition, {"known": list(prints), "by_label": True})

    first = known[0] if now in known else now
    remember(first, now)
    try:
        yield
    finally:
        with suppress(LikecalError):  # it must not hide the error that ended the job
            remember(first, now, fingerprint(simulator))


def _examine(track: Track, changed: str, names: Sequence[str], repeat: Repeat) -> None:
    own, used = track.own_runs(), len(track.history)
    done = [run for run in own if run.outputs is not None]
    if not names or (len(done) <= FEW and all(run.id >= used for run in own)):
        track.set_aside([run.id for run in own])
        return
    if os.environ.get(OVERRIDE) != "1":
        failed = [run for run in own if run.outputs is None and run.id < used and not run.message.startswith(TIMED_OUT)]
        sample = spread(done, REPEATED) + failed[:1]
        for new in [run for runs in repeat([run.id for run in sample]) for run in runs]:
            if difference := _difference(track.runs[new.id], new, names):
                raise OtherSimulatorError(
                    f"The simulator has changed ({changed}) since the runs in {track.path.parent} were made: with the "
                    f"same inputs and seed, run {new.id} {difference}. Nothing was deleted. Use another folder "
                    "(--out, or store=) to start again, or undo the change. If the stored runs are valid all the "
                    f"same, run once with the environment variable {OVERRIDE}=1. If you only fixed what made runs "
                    "fail, first use `likecal retry`."
                )
        log.warning(
            f"The simulator has changed ({changed}), but {len(sample)} stored runs came out the same when repeated, so "
            "all are reused. If the change alters any other run, use another folder."
        )
    track.set_aside([run.id for run in own if run.outputs is None and run.id >= used])


def _examine_prediction(track: Track, repeat: Repeat) -> None:
    """Prices and the like are often read from a file, which no fingerprint covers. So some runs are always repeated."""
    own = track.own_runs()
    if not own or os.environ.get(OVERRIDE) == "1":
        return
    sample = spread([run for run in own if run.outputs is not None], REPEATED)
    for new in [run for runs in repeat([run.id for run in sample]) for run in runs]:
        old = track.runs[new.id]
        if difference := _difference(old, new, list((old.outputs or {}) | (new.outputs or {}))):
            log.warning(
                f"The stored predictions are made again, since with the same inputs and seed run {new.id} now "
                f"{difference.removeprefix('now ')}. If the simulator does not repeat by seed, {OVERRIDE}=1 keeps them."
            )
            track.set_aside([run.id for run in own])
            return


def _examine_order(track: Track, names: Sequence[str], repeat: Repeat) -> None:
    """Format 1 read outputs by position. If their labels are in another order, its runs are in the wrong cells."""
    labels = {name: target["labels"] for name, target in track.definition["problem"]["targets"].items()}
    labelled = [name for name in names if tuple(labels[name]) != positional(len(labels[name]))]
    done = [run for run in track.own_runs() if run.outputs is not None]
    if not labelled or not done or os.environ.get(OVERRIDE) == "1":
        return
    before = done[-1].outputs or {}
    for after in [run.outputs for runs in repeat([done[-1].id]) for run in runs if run.outputs]:
        for name in labelled:
            if not alike(before[name], after[name]) and alike(np.sort(before[name]), np.sort(after[name])):
                raise OtherSimulatorError(
                    f"The runs in {track.path.parent} hold the cells of {name!r} in the simulator's order, which is "
                    "not that of the target's labels, so their results are wrong. Outputs are now matched by label. "
                    "Nothing was deleted. Use another folder to start again."
                )


def _difference(old: Run, new: Run, names: Sequence[str]) -> str:
    if old.outputs is None or new.outputs is None:
        if old.outputs is new.outputs:
            return ""
        return "no longer fails" if new.outputs is not None else f"now fails ({new.message.splitlines()[-1]})"
    differing = [name for name in names if not alike(_array(old, name), _array(new, name))]
    return f"gives another {differing[0]!r}" if differing else ""


def _array(run: Run, name: str) -> Any:
    """A long output may be shelved."""
    output = (run.outputs or {}).get(name)
    return None if output is None else np.asarray(output)


def spread(items: Sequence[Any], size: int) -> list[Any]:
    """Up to `size` of the items, evenly spaced."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(size, len(items))).round().astype(int)]
