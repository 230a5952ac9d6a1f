"""What failed runs mean for a posterior."""

from likecal.history import History
from likecal.inference.failures import as_weighted, chance_of_finishing
from likecal.matching.failures import failure_sentences
from likecal.problem.definition import Definition


def failure_note(problem: Definition, history: History) -> list[str]:
    meaning = "They are left out, as saying nothing." if problem.ignores_failures else "They count as likelihood zero."
    return failure_sentences(problem.inputs, history, meaning)


def as_finished(problem: Definition, history: History) -> History:
    return as_weighted(history, chance_of_finishing(problem, history)) if problem.ignores_failures else history
