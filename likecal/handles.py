"""The public classes are thin: each holds one frozen record, which is what the inner code and the reports take."""

from typing import Any, Generic, TypeVar

Kept = TypeVar("Kept")


class Handle(Generic[Kept]):
    _record: Kept


Public = TypeVar("Public", bound=Handle[Any])


def wrapped(kind: type[Public], record: Any) -> Public:
    """A public object over a record."""
    handle = object.__new__(kind)
    handle._record = record
    return handle


def unwrapped(given: Any) -> Any:
    """The record inside a public object. Anything else is given back as it is."""
    return given._record if isinstance(given, Handle) else given
