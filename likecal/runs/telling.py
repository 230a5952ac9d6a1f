"""Results that the user brings, checked against the runs that were asked for."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from likecal.errors import LikecalError
from likecal.history import Run
from likecal.problem.definition import Definition
from likecal.problem.priors.marginals import choice_key
from likecal.runs.run_tables import Entry, read_entries
from likecal.simulators.calls import Order
from likecal.store.codec import alike
from likecal.store.track import Track

ROUNDING = 1e-3  # how far, in proportion, a told input may be from the one that was asked for


def news(problem: Definition, track: Track, results: Any, order_of: Callable[[int], Order]) -> list[Run]:
    """The told runs that change anything. A failure can be told again as a success until its batch is complete."""
    if isinstance(results, pd.DataFrame):
        entries = read_entries(problem, results, needs_id=True)
    elif isinstance(results, Mapping):
        entries = [Entry(key, {}, given, given if isinstance(given, str) else "") for key, given in results.items()]
    else:
        raise LikecalError(f"Results are a DataFrame with an id column, or outputs by id, not {results!r:.60}.")
    runs, used = {}, len(track.history)
    for entry in entries:
        order = order_of(_checked_id(entry.id, track.size))
        _check(entry, order)
        run, earlier = entry.as_run(problem, order), track.runs.get(order.id)
        if earlier is None or (earlier.outputs is None and run.outputs is not None and run.id >= used):
            runs[run.id] = run
        elif not same_outputs(problem, earlier, run):
            raise LikecalError(
                f"Run {run.id} was told before, with another result, and the first stands. Nothing of these results "
                "was stored: leave that run out, and tell the rest again."
            )
    return list(runs.values())


def _checked_id(given: Any, size: int) -> int:
    number = int(given) if isinstance(given, str) and given.isdecimal() and len(given) < 20 else given
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 <= float(number) < size or number % 1:
        asked = f"the ids so far are 0 to {size - 1}" if size else "ask first"
        raise LikecalError(f"No run with the id {given!r} was asked for: {asked}.")
    return int(float(number))


def _check(entry: Entry, order: Order) -> None:
    if entry.blank and not entry.error:
        raise LikecalError(
            f"Run {order.id} has no outputs. If it failed, say why in a column called 'error'. If it has not ended "
            "yet, leave its row out."
        )
    asked = order.inputs | {"seed": order.seed}
    for name, value in entry.known.items():
        if not _agrees(value, asked[name]):
            raise LikecalError(
                f"Run {order.id} is told with {name} = {value!r}, but was asked for with {asked[name]!r}. Check that "
                "the results are for this study, and that the inputs were not rounded."
            )


def _agrees(told: Any, asked: Any) -> bool:
    if isinstance(asked, str | bool):
        return choice_key(told) == choice_key(asked)
    return isinstance(told, Real) and not abs(float(told) - asked) > ROUNDING * abs(asked)


def same_outputs(problem: Definition, first: Run, second: Run) -> bool:
    """Whether both failed, or they agree on every target."""
    if first.outputs is None or second.outputs is None:
        return first.outputs is second.outputs
    return all(alike(np.asarray(first.outputs[name]), second.outputs[name]) for name in problem.targets)
