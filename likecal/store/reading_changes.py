"""Which stored runs may have been read in another way than new ones would be."""

from likecal.problem.definition import restore_targets
from likecal.problem.labels.ages import bands_of
from likecal.problem.labels.keys import as_number
from likecal.problem.target import Target
from likecal.store.track import READING, Track

AN_EARLIER_READING = (
    "An earlier likecal stored them, and it misread some labels, such as age bands that start 0-1, 1-4, and times with "
    "hours. With such labels, their results are wrong."
)
RELABELLED = 0  # stands for the READING of runs whose targets have since gained labels, or another meaning for them


def doubt_of(track: Track) -> str:
    """Why its runs may have been read in another way than new ones would be."""
    if track.simulator.get("reading") == RELABELLED:
        return "The data's labels were since added or given another meaning, and may take other parts of the output."
    return AN_EARLIER_READING


def read_as_now(track: Track) -> bool:
    return bool(track.simulator.get("reading") == READING)


def labelled_targets(track: Track) -> dict[str, Target]:
    targets = restore_targets(track.definition["problem"]["targets"])
    return {name: target for name, target in targets.items() if target.labelled}


def unchecked_readings(track: Track) -> list[str]:
    """Of an earlier release's targets, only those that are summed or interpolated are in doubt."""
    if read_as_now(track) or all(run.outputs is None for run in track.runs.values()):
        return []
    targets = labelled_targets(track)
    if track.simulator.get("reading") == RELABELLED:
        return list(targets)
    return [name for name, target in targets.items() if target.align != "match" or _has_bands(target)]


def _has_bands(target: Target) -> bool:
    return any(as_number(label) is None for label in target.labels) and bands_of(target.labels) is not None
