"""Ways in which a call can end that are neither a result nor a plain failure."""

from likecal.errors import FailedRunError, LikecalError

TIMED_OUT = "Timed out"


class LostRunError(LikecalError):
    """The process that was making a run died. That may say nothing about the run's inputs, so it is made again."""


class StopError(LikecalError):
    """No run can be made, for a reason that has nothing to do with its inputs."""


def timed_out(seconds: float | None, detail: str = "") -> FailedRunError:
    return FailedRunError(f"{TIMED_OUT} after {seconds:g} s.{detail}")
