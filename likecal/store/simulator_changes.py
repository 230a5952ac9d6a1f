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
from likecal.problem.outputs.whole import OUTDATED, agree, whole_output
from likecal.simulators.faults import TIMED_OUT
from likecal.simulators.fingerprint import fingerprint
from likecal.store.codec import alike
from likecal.store.reading_changes import doubt_of, labelled_targets, read_as_now, unchecked_readings
from likecal.store.track import READING, Track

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
    elif known and not read_as_now(track):
        _examine_reading(track, repeat)
    elif names:
        warn_of_readings(track)

    def remember(*prints: dict[str, str]) -> None:
        if not read_as_now(track) or any(one not in track.simulator.get("known", []) for one in prints):
            track.revise(track.definition, {"known": list(prints), "reading": READING})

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
        repeated = _repeated(sample, repeat)
        for new in repeated:
            if difference := _difference(track.runs[new.id], new, names):
                doubt = f" {doubt_of(track)}" if labelled_targets(track) and not read_as_now(track) else ""
                raise OtherSimulatorError(
                    f"The simulator has changed ({changed}) since the runs in {track.path.parent} were made: with the "
                    f"same inputs and seed, run {new.id} {difference}.{doubt} Nothing was deleted. Use another "
                    "folder (--out, or store=) to start again, or undo the change. If the stored runs are valid all "
                    f"the same, run once with the environment variable {OVERRIDE}=1. If you only fixed what made runs "
                    "fail, first use `likecal retry`."
                )
        log.warning(
            f"The simulator has changed ({changed}), but {len(sample)} stored runs came out the same when repeated, so "
            "all are reused. If the change alters any other run, use another folder."
        )
        _mark_outdated(track, repeated, names)
    track.set_aside([run.id for run in own if run.outputs is None and run.id >= used])


def _repeated(sample: Sequence[Run], repeat: Repeat) -> list[Run]:
    return [run for runs in repeat([run.id for run in sample]) for run in runs]


def _mark_outdated(track: Track, repeated: Sequence[Run], names: Sequence[str]) -> None:
    """An edit may alter only what follows the data. The runs then still serve for these data, but for no others."""
    for name in names:
        pairs = ([whole_output(run.outputs or {}, name) for run in (track.runs[new.id], new)] for new in repeated)
        if any(old and new and not agree(old, new) for old, new in pairs):
            marks = {run.id: {OUTDATED + name: np.ones(1, bool)} for run in track.runs.values() if run.outputs}
            track.revise(track.definition, track.simulator, marks)
            log.warning(
                f"The change alters {name!r} beyond its data, so the stored runs cannot serve for more cells of it. "
                "To add data, use another folder."
            )


def _examine_prediction(track: Track, repeat: Repeat) -> None:
    """Prices and the like are often read from a file, which no fingerprint covers. So some runs are always repeated."""
    own = track.own_runs()
    if not own or os.environ.get(OVERRIDE) == "1":
        return
    sample = spread([run for run in own if run.outputs is not None], REPEATED)
    for new in _repeated(sample, repeat):
        old = track.runs[new.id]
        if difference := _difference(old, new, list((old.outputs or {}) | (new.outputs or {}))):
            log.warning(
                f"The stored predictions are made again, since with the same inputs and seed run {new.id} now "
                f"{difference.removeprefix('now ')}. If the simulator does not repeat by seed, {OVERRIDE}=1 keeps them."
            )
            track.set_aside([run.id for run in own])
            return


def _examine_reading(track: Track, repeat: Repeat) -> None:
    """The simulator is the same, but an earlier release read its outputs, and may have put them in other cells."""
    names = list(labelled_targets(track))
    sample = spread([run for run in track.own_runs() if run.outputs is not None], REPEATED)
    if not names or not sample or os.environ.get(OVERRIDE) == "1":
        return
    for new in _repeated(sample, repeat):
        old = track.runs[new.id]
        if not (difference := _difference(old, new, names)):
            continue
        if _difference(new, _repeated([new], repeat)[0], names):  # it does not repeat by seed, so nothing can be told
            warn_of_readings(track)
            return
        if any(_is_shuffled(_array(old, name), _array(new, name)) for name in names):
            difference += ", since the runs hold its cells in the simulator's order, and not that of the labels"
        raise OtherSimulatorError(
            f"The runs in {track.path.parent} cannot be mixed with new ones: with the same simulator, inputs and seed, "
            f"run {new.id} {difference}. {doubt_of(track)} Nothing was deleted. Use another folder (--out, or "
            "store=) to start again. `likecal check` shows how each target is now read."
        )


def _is_shuffled(old: Any, new: Any) -> bool:
    return new is not None and not alike(old, new) and alike(np.sort(old), np.sort(new))


def warn_of_readings(track: Track) -> None:
    """Where no run can be repeated to see whether the outputs were read as they now are. It is said once."""
    if "doubted" not in track.records and (names := unchecked_readings(track)):
        track.put("doubted", {"targets": names})
        log.warning(
            f"The runs in {track.path.parent} cannot be repeated to check how {', '.join(map(repr, names))} was read. "
            f"{doubt_of(track)} If so, start again in another folder."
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
