"""The study file's sections, with messages that name the file and the key."""

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from likecal.errors import LikecalError, did_you_mean
from likecal.tables.decoding import as_text, read_bytes

FILE_NAME = "calibration.toml"
MAX_STUDY_BYTES = 5_000_000
KINDS = {str: "text in quotes", dict: "a table", list: "a list", bool: "true or false", int: "a whole number"}


class StudyError(LikecalError):
    """An error that already names its place in the study file."""


@dataclass(frozen=True)
class Section:
    file: Path
    name: str
    values: dict[str, Any]

    def refuse(self, complaint: str) -> NoReturn:
        raise StudyError(f"{self.file}{f', [{self.name}]' if self.name else ''}: {complaint}") from None

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except StudyError:
            raise
        except LikecalError as error:
            self.refuse(str(error))

    def allow(self, keys: Collection[str]) -> None:
        for key in (key for key in self.values if key not in keys):
            self.refuse(f"there is no key {key!r} here. {did_you_mean(key, keys)}")

    def get(self, key: str, *kinds: type) -> Any:
        value = self.values.get(key)
        if value is not None and kinds and type(value) not in kinds:
            self.refuse(f"{key} must be {' or '.join(KINDS[kind] for kind in kinds)}, not {value!r:.60}.")
        return value

    def need(self, key: str, *kinds: type) -> Any:
        if key not in self.values:
            self.refuse(f"{key!r} is missing.")
        return self.get(key, *kinds)

    def part(self, key: str) -> "Section":
        return Section(self.file, f"{self.name}.{key}" if self.name else key, self.get(key, dict) or {})

    def path(self, text: str) -> Path:
        """A path in the study, which may have been typed on Windows."""
        if re.search(r"[\x00-\x1f]", text):
            self.refuse(f"a backslash in the path {text!r} was read as an escape. Use forward slashes.")
        return self.file.parent / text.replace("\\", "/")


def read_study_file(study: Path) -> Section:
    file = study if study.is_file() else study / FILE_NAME
    if not file.is_file():
        if file.with_name(f"{FILE_NAME}.txt").is_file():
            raise LikecalError(f"{file} was saved with .txt after its name, which Windows may hide. Rename it.")
        raise LikecalError(f"There is no study in {study}: it needs a {FILE_NAME}. `likecal init` writes one.")
    text = as_text(read_bytes(file, MAX_STUDY_BYTES), file)
    try:
        values = tomllib.loads(text)
        _check_integers(values)
        return Section(file, "", values)
    except (ValueError, RecursionError) as error:
        raise LikecalError(f"{file} is not valid TOML: {error}.{_hint(str(error), text)}") from None


def _check_integers(value: Any) -> None:
    """TOML's integers have 64 bits, though Python's reader takes any."""
    if isinstance(value, int) and abs(value) >= 2**63:
        raise ValueError(f"the whole number {str(value)[:30]} is too large")
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_integers(item)


def _hint(message: str, text: str) -> str:
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    for sign, hint in [
        ("[“”‘’]", "Use straight quotes."),
        ("\u00a0", "It has a non-breaking space: type it again."),
        (r"\\", "Use forward slashes in paths."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and no thousands separator."),
        (r"[=\[,]\s*-?\.\d", "Write 0.5, not .5."),
        (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
        (r"=\s*[A-Za-z]", "Put text in quotes."),
    ]:
        if re.search(sign, line):
            return f" The line is: {line}\n{hint}"
    return f" The line is: {line}"
