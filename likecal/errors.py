"""Errors that a user can fix, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class LikecalError(Exception):
    """Something that you can fix. The message says what, where and how.

    Examples
    --------
    >>> try:
    ...     lc.Binomial(12, trials=10)
    ... except lc.LikecalError as error:
    ...     print(error)
    """


class OutputError(LikecalError):
    """A simulator's output does not fit the targets."""


class FailedRunError(LikecalError):
    """A simulator gave None or NaN. The run counts as failed, with likelihood zero."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else lists them."""
    choices = [str(choice) for choice in known]
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    more = ", ..." if len(choices) > 20 else ""
    return f"The choices are: {', '.join(choices[:20]) or 'none'}{more}."


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an int, or an error that names the argument."""
    whole = hasattr(value, "__index__") or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:  # type: ignore[operator]
        raise LikecalError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]
