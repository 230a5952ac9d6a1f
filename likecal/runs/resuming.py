"""Bringing a stored track into line with the study that resumes it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from likecal.arrays import Outputs, Record
from likecal.errors import LikecalError
from likecal.problem.data_set import LABELS_ARE
from likecal.problem.definition import REMARKS, Definition, restore_targets
from likecal.problem.rereading import FOR_LATER, MissingCellsError, Rereader, dropped_notes
from likecal.problem.target import Target
from likecal.store.problem_changes import breaking_changes, other_readings, revisions
from likecal.store.reading_changes import RELABELLED, read_as_now
from likecal.store.simulator_changes import OtherSimulatorError
from likecal.store.track import Track

PREDICTIONS = "predict/"  # starts the names of the tracks on whose runs no plan rests
START_AGAIN = "use another folder (--out, or store=) to start again"

log = logging.getLogger("likecal")


@contextmanager
def resumed(track: Track, problem: Definition, definition: Record) -> Iterator[None]:
    """If the simulator is then refused, the track goes back to its old targets: the new may suit only the new one."""
    earlier = track.definition
    simulator = track.simulator
    replaced = _reconcile(track, problem, definition)
    try:
        yield
    except OtherSimulatorError:
        track.revise(earlier, simulator, replaced)
        raise


def _reconcile(track: Track, problem: Definition, definition: Record) -> dict[int, Outputs]:
    """Returns the outputs that were replaced."""
    if not track.definition:
        track.begin(definition)
    elif changes := breaking_changes(track.definition, definition):
        _start_again(track, definition, "; ".join(changes), f"Undo the change to carry on, or {START_AGAIN}.")
    elif revised := revisions(track.definition, definition):
        return _take_data(track, problem, definition, revised)
    return {}


def _start_again(track: Track, definition: Record, change: str, advice: str) -> None:
    if any(run.outputs is not None for run in track.own_runs()):
        raise LikecalError(
            f"The study has changed since the runs in {track.path.parent} were made: {change}. Nothing was deleted. "
            + advice
        ) from None
    log.info("Starting again, since no run has succeeded yet and %s.", change)
    track.begin(definition)


def _take_data(track: Track, problem: Definition, definition: Record, revised: list[str]) -> dict[int, Outputs]:
    old = {} if track.name.startswith(PREDICTIONS) else restore_targets(track.definition["problem"]["targets"])
    reader = Rereader(old, problem)
    try:
        outputs = _reread(track, reader)
    except MissingCellsError as error:
        usual = f"To fit these data, {START_AGAIN}. {FOR_LATER}. To carry on without them, undo the change."
        readings = " ".join(other_readings(old, problem.targets))
        _start_again(track, definition, str(error), f"{readings} Or {START_AGAIN}." if readings else usual)
        return {}
    for note in dropped_notes(old, problem.targets):
        log.warning(note)
    log.info("Changed since the last time: %s. The stored runs are scored again.", ", ".join(revised))
    replaced = {run_id: _held(track.runs[run_id].outputs or {}, new) for run_id, new in outputs.items()}
    in_doubt = any(_relabelled(old[name], problem.targets[name]) for name in old if name not in reader.changed)
    doubt = {"reading": RELABELLED} if in_doubt and read_as_now(track) else {}
    track.revise(definition, track.simulator | doubt, outputs)
    return replaced


def _relabelled(old: Target, new: Target) -> bool:
    """That mostly changes nothing, and repeating a few runs will show whether it does."""
    return old.labelled != new.labelled or old.describe().get(LABELS_ARE) != new.describe().get(LABELS_ARE)


def _reread(track: Track, reader: Rereader) -> dict[int, Outputs]:
    """The outputs that differ under the new targets, by run. Those of an unfinished batch are among them."""
    outputs = {}
    for planned in track.planned:
        rows = [row for row, run_id in enumerate(planned.ids) if run_id in track.runs]
        for run in reader.runs([track.runs[planned.first + row] for row in rows], planned.plan.inputs[rows]):
            if run.outputs and reader.changed:
                outputs[run.id] = {
                    name: run.outputs[name] for name in (*reader.changed, REMARKS) if name in run.outputs
                }
    return outputs


def _held(outputs: Outputs, names: Outputs) -> Outputs:
    """Only remarks can be absent."""
    return {name: np.asarray(outputs.get(name, np.empty(0, str))) for name in names}
