"""Times are seconds since 1970 in UTC inside the program, and ISO 8601 outside it."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.text import excerpt

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?")
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)(?:[t _-]?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)|t(\d\d)(\d\d)?)(?!\d|:)")
_CLOCK = re.compile(
    r"(?P<date>.+?)(?:(?:t|_|,? |,| at )(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|\(?(?:utc?|gmt)\)?)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?: utc)?)?"
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})(?!\d)")


def to_datetime(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=time)


@lru_cache(maxsize=256)
def _day(number: int) -> str:
    return (_EPOCH + timedelta(days=number)).date().isoformat()


def format_time(time: float) -> str:
    """ISO 8601 in UTC, to the microsecond."""
    whole = int(time // 1)
    carry, micro = divmod(round((time - whole) * 1e6), 1_000_000)
    day, second = divmod(whole + carry, 86400)
    return f"{_day(day)}T{second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}.{micro:06d}Z"


def day_comes_first(text: str) -> bool | None:
    """What a date such as 25/12/2019 proves about the order of day and month; None if nothing."""
    match = _YEAR_LAST.match(text.strip())
    if not match or (int(match[1]) > 12) == (int(match[3]) > 12):
        return None
    return int(match[1]) > 12


def parse_time(text: str, day_first: bool | None = None) -> float:
    """A time in ISO 8601 or another common spelling; without an offset it is UTC.

    A date such as 04/07/2019 is refused unless `day_first` says which is the day. With dots, the day comes first.
    """
    try:
        if _PLAIN_ISO.fullmatch(text) and ":60" not in text and "24:00" not in text:
            moment = datetime.fromisoformat(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        return _spelt(text, day_first)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{excerpt(text)} is not a time such as 2019-07-04T17:33:49Z.") from None


def _spelt(text: str, day_first: bool | None) -> float:
    plain = _WEEKDAY.sub("", " ".join(text.lower().replace("−", "-").split()))
    if compact := _COMPACT.match(plain):
        hour, minute = compact[4] or compact[7], compact[5] or compact[8] or 0
        plain = f"{compact[1]}-{compact[2]}-{compact[3]} {hour}:{minute}:{compact[6] or 0}{plain[compact.end() :]}"
    match = _CLOCK.fullmatch(plain) if len(plain) < 80 else None
    if not match:
        raise ValueError(text)
    hours, minutes = int(match["hour"] or 0), int(match["minute"] or 0)
    seconds = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hours <= 12:
            raise ValueError(text)
        hours = hours % 12 + (12 if match["half"] == "p" else 0)
    offset = int(match["hours"] or 0) * 60 + int(match["minutes"] or 0)
    if minutes > 59 or seconds >= 61 or (hours, minutes, seconds) > (24, 0, 0) or offset > 14 * 60:
        raise ValueError(text)
    minutes += offset if match["sign"] == "-" else -offset
    return (
        _date(match["date"], text, day_first) + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    ).timestamp()


def _date(date: str, text: str, day_first: bool | None) -> datetime:
    if match := re.fullmatch(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)", date):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := re.fullmatch(r"(\d{4})[-/.,](\d{3})", date):
        moment = datetime(int(match[1]), 1, 1, tzinfo=UTC) + timedelta(days=int(match[2]) - 1)
        if moment.year != int(match[1]):
            raise ValueError(text)
        return moment
    elif match := _YEAR_LAST.fullmatch(date):
        day, month, year = int(match[1]), int(match[3]), int(match[4])
        order = next((o for o in (day_comes_first(date), day_first) if o is not None), match[2] == "." or None)
        if order is None and day != month:
            raise InputError(f"{excerpt(text)} could have the day or the month first; write it as year-month-day.")
        if not order:
            day, month = month, day
    else:
        year, month, day = _named_month(date)
    return datetime(year, month, day, tzinfo=UTC)


def _named_month(date: str) -> tuple[int, int, int]:
    parts = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", date))
    (word,) = (part for part in parts if not part.isdigit())
    (month,) = (number for number, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word))
    day, year = sorted((part for part in parts if part.isdigit()), key=len)
    if len(year) != 4:
        raise ValueError(date)
    return int(year), month, int(day)
