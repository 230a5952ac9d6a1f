"""Text files as people save them: the one place where bytes become text."""

import codecs
import logging
import re
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from likecal.errors import LikecalError

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 1258, 874, 932, 936, 949, 950)]

log = logging.getLogger("likecal")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            if (size := path.stat().st_size) > limit:
                raise LikecalError(f"{path} is larger than {limit // 10**6} MB, which is the limit.")
            return file.read(size)
    except (OSError, ValueError) as error:
        raise LikecalError(f"Could not read {path}: {getattr(error, 'strerror', error)}.") from None


def as_text(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text, with plain line ends. A code page cannot be known for sure, so the user is shown the guess."""
    chosen = next((name for mark, name in MARKS if data.startswith(mark)), None) or encoding or _unmarked(data)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise LikecalError(f'{path}: there is no encoding {chosen!r}. Windows\' have names like "cp1250".') from None
    except UnicodeError:
        raise LikecalError(f"{path} is not valid {chosen} text. Save it again as UTF-8.") from None
    if "\0" in text.rstrip("\0"):
        raise LikecalError(f"{path} is not a text file. Save it as CSV or xlsx, or as UTF-8 text.")
    if chosen in CODE_PAGES and not encoding and (word := re.search(r"\w{0,20}[^\s\x00-\x7f]\w{0,20}", text)):
        log.warning(
            f"{path} is not UTF-8, and was read as {chosen}. If {word[0]!r} is wrong, save it as UTF-8, "
            "or give the table's `encoding`."
        )
    return plain_lines(text)


def plain_lines(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _unmarked(data: bytes) -> str:
    start = data[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Western European text has few letters beyond ASCII, and seldom three in a row. Other scripts have many.
        if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
            return "cp1252"
        best = from_bytes(data, cp_isolation=CODE_PAGES).best()
        return {"gbk": "cp936"}.get(best.encoding, best.encoding) if best else "cp1252"
    return "utf-8"
