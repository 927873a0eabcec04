"""Times are seconds since 1970 in UTC inside the program, and ISO 8601 outside it."""

from datetime import UTC, datetime, timedelta

from sonoquake_schemas.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=time)


def format_time(time: float) -> str:
    """ISO 8601 in UTC, to the microsecond."""
    return to_datetime(time).isoformat(timespec="microseconds").replace("+00:00", "Z")


def parse_time(text: str) -> float:
    """A time in ISO 8601; without an offset it is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a time such as 2019-07-04T17:33:49Z.") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
