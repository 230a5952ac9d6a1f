"""Dates as people write them. Where a spelling could mean two dates, the others in its column must settle it."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time

from likecal.errors import LikecalError

ORDERS = "dmy", "mdy", "ymd", "my"  # of day, month and year
YEARS = 1300, 2300  # from before the Black Death; other numbers are not taken for years
MONTH_NAMES = [  # in English, German, French and Spanish; three letters or more of one will do
    "january januar janvier enero jänner",
    "february februar février febrero",
    "march märz mars marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
]
PREFIXES = [{name[:size] for name in names.split() for size in range(3, len(name) + 1)} for names in MONTH_NAMES]
CLOCK = re.compile(r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$")
FILLERS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b")
IN_FIGURES = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
YEAR_FIRST = re.compile(r"((?:19|20)\d\d)(?:(\d\d)(\d\d)|年(\d\d?)月(?:(\d\d?)日)?|-?m(\d\d?)(?:d(\d\d))?)")
Parts = tuple[str, str, str | None]  # year, month and day, which a month lacks


class DateError(LikecalError):
    """A text that is no sure date, with its place in its column."""

    def __init__(self, complaint: str, position: int = 0) -> None:
        super().__init__(complaint)
        self.position = position


def iso_dates(texts: Sequence[str], order: str | None = None) -> list[str]:
    """The texts with their dates as 2020-01-08, and their months as 2020-01. All else stays as it is."""
    found = [date_readings(text, order) for text in texts]
    orders = set(ORDERS) if order is None else {order}
    for position, readings in enumerate(found):
        if readings and not (orders := orders & readings.keys()):
            raise DateError("is not a date in the same order of day and month as the rest", position)
    dates = [{readings[order] for order in orders} if readings else set() for readings in found]
    for position, choices in enumerate(dates):
        if len(choices) > 1:
            raise DateError(f"could be {' or '.join(sorted(choices))}", position)
    return [choices.pop() if choices else text for choices, text in zip(dates, texts, strict=True)]


def date_readings(text: str, order: str | None = None) -> dict[str, str]:
    """The date under each order that makes one of the text. Some spellings are read only if their `order` is given."""
    if not 5 < len(text) < 50:
        return {}
    text, clock = _without_clock(unicodedata.normalize("NFKC", text).casefold().strip())
    readings = {}
    for name, (year, month, day) in _splits(text, order).items():
        with suppress(ValueError):
            if len(year) == 2:
                year = str(datetime.strptime(year, "%y").year)
            if len(year) == 4 and YEARS[0] <= int(year) < YEARS[1] and len(day or "") < 3:
                written = date(int(year), int(month), int(day or 1)).isoformat()
                readings[name] = written + clock if day else written[:7]
    return readings


def month_named(text: str) -> bool:
    return any(text.casefold().rstrip(".") in known for known in PREFIXES)


def _without_clock(text: str) -> tuple[str, str]:
    """The date, and the time of day unless that is midnight."""
    if match := CLOCK.search(text):
        hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        with suppress(ValueError):
            clock = time(hour, int(match[2]), int(match[3] or 0))
            return text[: match.start()], "" if clock == time() else f" {clock}"
    return text, ""


def _splits(text: str, order: str | None) -> dict[str, Parts]:
    if not (match := IN_FIGURES.fullmatch(text)):
        parts = _sure_split(text, order)
        return dict.fromkeys(ORDERS, parts) if parts else {}
    first, mark, middle, last = match.groups()
    if len(first) == 4:
        return dict.fromkeys(ORDERS, (first, middle, last))
    splits: dict[str, Parts] = {
        "dmy": (last, middle, first),
        "mdy": (last, first, middle),
        "ymd": (first, middle, last),
    }
    if order is not None or mark == "-":
        return splits
    if mark == "." and len(last) < 4 and len(first + middle) < 4:
        return {}  # a code, such as 1.2.10
    return {"dmy": splits["dmy"], "mdy": splits["mdy"]}


def _sure_split(text: str, order: str | None) -> Parts | None:
    """A date that has its month in words, or that has only one reading for another reason."""
    if match := YEAR_FIRST.fullmatch(text):
        year, month, *day = filter(None, match.groups())
        return year, month, day[0] if day else None
    if match := re.fullmatch(r"(\d\d?)/(\d{4})", text):
        return match[2], match[1], None
    words = re.findall(r"\d+|[^\d\s,./'-]+", FILLERS.sub(" ", text))
    numbers, names = [word for word in words if word.isdecimal()], [word for word in words if not word.isdecimal()]
    months = [str(month) for month, known in enumerate(PREFIXES, 1) if len(names) == 1 and names[0] in known]
    if len(months) != 1 or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 1:  # Jan-20 may as well be 20 January
        return (numbers[0], months[0], None) if len(numbers[0]) == 4 or order == "my" else None
    if words[-1] == names[0] or re.search(r"\d\s*-\s*\d", text):
        return None  # a span, such as 6-12 January or January 2019-20
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
    return (numbers[0], months[0], numbers[1]) if year_first else (numbers[1], months[0], numbers[0])
