"""What failed runs mean for a posterior."""

from likecal.history import History
from likecal.matching.failures import failure_sentences
from likecal.problem.definition import Definition


def failure_note(problem: Definition, history: History) -> list[str]:
    return failure_sentences(problem.inputs, history, "They count as likelihood zero.")
