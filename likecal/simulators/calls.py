"""One call of a simulator, in whichever process makes it."""

import errno
import random
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import numpy as np

from likecal.arrays import Outputs
from likecal.errors import FailedRunError, LikecalError, OutputError
from likecal.history import Run
from likecal.problem.definition import Definition, read_outputs
from likecal.problem.priors.prior import Inputs
from likecal.problem.target import Target
from likecal.simulators.command import Command
from likecal.simulators.faults import LostRunError, StopError, blames_process
from likecal.simulators.vectorised import Vectorised

MAX_MESSAGE = 4_000  # characters
PACKAGE = Path(__file__).parents[1]


class Order(NamedTuple):
    """A run to be made."""

    id: int
    seed: int
    inputs: Inputs


Task = tuple[Order, ...]  # the runs of one call: several only for a vectorised simulator
Result = list[Run] | LikecalError  # an error is returned and not raised, so that executors do not log it


@dataclass(frozen=True)
class Caller:
    """Calls a simulator and checks what it returns."""

    simulator: Any
    targets: dict[str, Target]
    timeout: float | None = None  # for a command

    def __call__(self, task: Task) -> Result:
        start = perf_counter()
        try:
            results = self._simulate(task)
            seconds = (perf_counter() - start) / len(task)
            return [as_run(self.targets, order, given, seconds) for order, given in zip(task, results, strict=True)]
        except FailedRunError as error:
            return error if len(task) > 1 else [failure(task[0], str(error), perf_counter() - start)]
        except LikecalError as error:
            return error
        except MemoryError:
            return LostRunError("MemoryError: there was no room for the run's outputs.")

    def _simulate(self, task: Task) -> list[Any]:
        _, seed, inputs = task[0]
        if isinstance(self.simulator, Command):
            return [self.simulator._run(inputs, seed, self.targets, self.timeout)]
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        try:
            if isinstance(self.simulator, Vectorised):
                return self.simulator._many([order.inputs for order in task], np.random.default_rng(seed))
            return [self.simulator(Inputs(inputs), np.random.default_rng(seed))]
        except (OutputError, FailedRunError, LostRunError, StopError):
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                raise StopError(f"The simulator found the disk full: {error}. Make room, and run again.") from None
            if blames_process(error):
                raise LostRunError("".join(traceback.format_exception_only(error))) from None
            raise FailedRunError(_account(error)) from None


def _account(error: BaseException) -> str:
    """The traceback, without likecal's own frames. A TypeError with no other frame came from the call itself."""
    account = traceback.TracebackException.from_exception(error)
    account.stack[:] = [frame for frame in account.stack if not Path(frame.filename).is_relative_to(PACKAGE)]
    text = "".join(account.format()).rstrip()
    if isinstance(error, TypeError) and not account.stack:
        return f"{text}. A simulator is called as simulate(x, rng): the inputs by name, and a NumPy generator."
    return text


def as_run(targets: dict[str, Target], order: Order, given: Any, seconds: float = 0.0) -> Run:
    """Check one run's outputs. Raises OutputError if they cannot be right."""
    try:
        outputs: Outputs = read_outputs(cast(Definition, SimpleNamespace(targets=targets)), given, order.inputs)
    except FailedRunError as error:
        return failure(order, str(error), seconds)
    return Run(order.id, order.seed, {name: np.asarray(array, order="C") for name, array in outputs.items()}, seconds)


def failure(order: Order, message: str, seconds: float = 0.0) -> Run:
    message = message.strip().encode(errors="replace").decode()
    if len(message) > MAX_MESSAGE:
        message = f"{message[: MAX_MESSAGE // 4]}\n[...]\n{message[-3 * MAX_MESSAGE // 4 :]}"
    return Run(order.id, order.seed, None, seconds, message)


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Each run seeds the global generators. Put them back afterwards, for the rest of the user's script."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])
