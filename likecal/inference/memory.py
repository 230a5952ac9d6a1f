"""What the planner carries from one batch to the next. It travels in the plans' notes, so that a job can resume."""

from likecal.arrays import Record
from likecal.history import History
from likecal.notes import Notes
from likecal.version import __version__


def last_notes(history: History) -> Notes:
    """The notes of the last batch for which a surrogate was fitted."""
    batches = history.only("refine", "sample").batches
    return batches[-1].plan.notes if batches else {}


def recalled(history: History) -> Record:
    """Each method's private record, under its name. They are no stored format, so another release's are passed over."""
    memory = last_notes(history).get("memory", {})
    return memory if memory.get("version") == __version__ else {"version": __version__}
