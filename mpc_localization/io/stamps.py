"""Dates and times of day, as loggers and spreadsheets write them."""

import datetime
import functools
import re
import time

from mpc_localization.errors import InputError
from mpc_localization.io.text import quoted

_CLOCK = re.compile(r"(\d\d?:\d\d:\d\d)(?:[.,:](\d+))?")
_YEAR_LAST = re.compile(r"(?<![\d./-])(\d\d?)([./-])(\d\d?)\2\d{2,4}\b")
_NO_DATE = datetime.datetime(4, 1, 1)  # a leap year


def stamp_s(text: str) -> float:
    """Unix time, local if there is no zone. Without a year, it counts from midnight or New Year."""
    if len(text) > 100 or not (clock := _CLOCK.search(text)):
        raise InputError(f"{quoted(text)} is no time: it needs hours, minutes and seconds")
    whole = text[: clock.end(1)] + text[clock.end() :]
    return _whole_s(whole) + float(f"0.{clock[2] or 0}")


@functools.lru_cache(maxsize=64)
def _whole_s(text: str) -> float:
    from dateutil import parser

    day_first = False
    if date := _YEAR_LAST.search(text):
        first, second, day_first = int(date[1]), int(date[3]), date[2] == "."
        if not day_first and first != second and max(first, second) <= 12:
            raise InputError(f"in {quoted(text)}, which is the month? Write dates as 2025-03-04")
    try:
        # The library reads UTC+2 as POSIX does, with the sign that nobody means.
        plain = re.sub(r"(UTC|GMT)(?=[-+])", "", text).replace("_", " ")
        moment = parser.parse(plain, default=_NO_DATE, dayfirst=day_first, tzinfos=_zone)
        if moment.year == _NO_DATE.year:
            return (moment.replace(tzinfo=None) - _NO_DATE).total_seconds()
        return moment.timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{quoted(text)} is no date and time, or its zone is unknown") from None


def _zone(name: str | None, offset_s: int | None) -> datetime.tzinfo | None:
    if offset_s is not None:
        return datetime.timezone(datetime.timedelta(seconds=offset_s))
    if name not in (None, *time.tzname):
        raise ValueError(name)
    return None
