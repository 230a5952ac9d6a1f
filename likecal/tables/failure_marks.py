"""What the `error` of a run in a table or a JSON file says."""

from typing import Any

from likecal.tables.numerals import MISSING, is_number, readings

NO_ERROR = {"false", "f", "no", "ok", "success", "no error", "-", "faux", "falsch", "falso"}
STILL_ERRORS = {"missing", "no data", "not available"}  # which stand for no value in a table of data


def failure_message(value: Any) -> str:
    """Why the run failed, or "" if it did not. Programs write no error as FALSE, NA or 0, and one as TRUE or 137.

    A number with a fraction is no exit status, but a measure of some kind, and so no failure.
    """
    if isinstance(value, list | tuple | dict):
        parts = value.values() if isinstance(value, dict) else value
        return " ".join(filter(None, map(failure_message, parts)))
    text = str(value).strip()
    if text.casefold() in NO_ERROR | MISSING - STILL_ERRORS:
        return ""
    if text.casefold() in ("true", "t"):
        return f"Its error is given as {text}."
    if not is_number(text):
        return text
    status = next(iter(readings(text).values()))
    return f"Its error is given as {status:g}." if status and status.is_integer() else ""
