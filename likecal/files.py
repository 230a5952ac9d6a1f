"""Result files that are whole or absent, and that a spreadsheet opens safely."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from likecal.errors import LikecalError

PathLike = str | os.PathLike[str]
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_path(given: PathLike) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise LikecalError(f"A file or a folder must be given by its path, not {given!r:.60}.")
    return Path(given)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path beside `path`, with the same suffix. It replaces `path` if the block ends without an error."""
    final = as_path(path)
    temporary = final.with_name(f".{final.stem}-{uuid.uuid4().hex[:8]}{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(final)
    except OSError as error:
        raise LikecalError(
            f"Could not write {final}: {error.strerror or error}. Check that the disk has room, that you may write "
            "there, and that no other program has the file open."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns, without the index, atomically.

    Text that Excel would run as a formula gets an apostrophe in front. Excel needs a byte-order mark to read UTF-8,
    and some other programs trip over one, so it is written only if there is more than ASCII.
    """
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise LikecalError(f"The table is written as CSV, which Excel would not open as {path}. End its name in .csv.")
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text).to_numpy())
    text = safe.to_csv(index=False, lineterminator="\r\n")
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value
