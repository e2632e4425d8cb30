"""Dates, times of day and durations, as seconds."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np

DAY = 86_400
MONTH = 2_629_746
"""Seconds in a mean month. Where no day is named, every month is this long, so monthly rows are evenly spaced."""

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio",
    "february februar fevrier febrero fevereiro febbraio",
    "march marz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# Hours east of Greenwich. Only differences matter, so any other name will do if every row has it.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_UNITS = {"d": DAY, "h": 3600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "ns": 1e-9}
_PART = re.compile(r"(\d+(?:\.\d+)?) ?([mun\u00b5]s|[dhms])(?:(?<=d)ays?|(?<=h)(?:ou)?rs?|(?<=m)in|(?<=s)ec)? ?")
_MINUTES = re.compile(r"(\d+):(\d\d[.,]\d+)")
_DURATION = re.compile(r"(?:(?:Day )?(\d+)(?: days?)?,? )?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_CLOCK = re.compile(
    r"(?<!\d)T?(?P<hour>\d\d?)(?=:\d\d|\s*[AP]\.?M\b)(?::(?P<minute>\d\d))?(?::(?P<second>\d\d(?:[.,:]\d+)?))?"
    r"(?:\s*(?P<half>[AP])\.?M\b\.?)?"
    r"\s*(?P<zone>[A-Z]+/[\w/]+|[A-Z]{1,5}\b)?\s*(?:(?P<hours>[+-]\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?:\s*\(.*\)| [A-Z]{3,4}$)?",
    re.IGNORECASE,
)


def readings(stamps: Sequence[str]) -> list[np.ndarray]:
    """These timestamps as seconds, read as ISO, day first or month first: whichever readings leave fewest NaN."""
    found = [np.array([_iso(stamp) for stamp in stamps])]
    if np.isnan(found[0]).any():
        zones = {match["zone"] for stamp in stamps if (match := _CLOCK.search(stamp))}
        for order in ("dmy", "mdy"):
            local = np.array([_local(stamp, order, len(zones) == 1) for stamp in stamps])
            found.append(np.where(np.isnan(local), found[0], local))
    fewest = min(np.isnan(reading).sum() for reading in found)
    return [reading for reading in found if np.isnan(reading).sum() == fewest]


def is_stamp(text: str) -> bool:
    return len(text) < 100 and not np.isnan(readings([text])[0][0])


def cycle(stamps: Sequence[str]) -> float | None:
    """The seconds after which these stamps repeat, if they are bare names of months or weekdays."""
    if all(_month(stamp.rstrip(".")) for stamp in stamps):
        return 12.0 * MONTH
    return 7.0 * DAY if all(_weekday(stamp.rstrip(".")) for stamp in stamps) else None


def _iso(stamp: str) -> float:
    if match := _DURATION.fullmatch(stamp):
        parts = (float((part or "0").replace(",", ".")) for part in match.groups())
        return sum(part * unit for part, unit in zip(parts, (DAY, 3600, 60, 1), strict=True))
    if match := _MINUTES.fullmatch(stamp):
        return 60 * int(match[1]) + float(match[2].replace(",", "."))
    if stamp[-1:].isalpha() and not _PART.sub("", text := stamp[2:].lower() if stamp.startswith("PT") else stamp):
        return sum(float(count) * _UNITS[unit] for count, unit in _PART.findall(text)) if text else math.nan
    try:
        moment = datetime.fromisoformat(stamp.upper().removesuffix(" UTC"))
    except ValueError:
        return math.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _local(stamp: str, order: str, has_one_zone: bool) -> float:
    """A date in any common spelling, with or without a weekday, a time of day and a zone."""
    clock = _CLOCK.search(stamp)
    if not clock:
        return _date(stamp, order)
    date = stamp[: clock.start()] + " " + stamp[clock.end() :]
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "P")
    seconds = 3600 * hour + 60 * int(clock["minute"] or 0) + float(re.sub("[,:]", ".", clock["second"] or "0"))
    if not date.strip():
        return seconds if clock["half"] or (clock["zone"] or "").lower() in _ZONES else math.nan
    seconds += _date(date, order)
    zone = _zone(clock, has_one_zone)
    if zone is None or math.isnan(seconds):
        return math.nan
    return (datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=seconds)).timestamp()


def _zone(clock: re.Match[str], has_one_zone: bool) -> tzinfo | None:
    name = clock["zone"] or "utc"
    try:
        if clock["hours"]:
            minutes = 60 * abs(int(clock["hours"])) + int(clock["minutes"] or 0)
            return timezone(timedelta(minutes=-minutes if clock["hours"][0] == "-" else minutes))
        if "/" in name:
            from zoneinfo import ZoneInfo

            return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None
    return timezone(timedelta(hours=_ZONES.get(name.lower(), 0))) if has_one_zone or name.lower() in _ZONES else None


@lru_cache(maxsize=4096)
def _date(text: str, order: str) -> float:
    """The start of a day, a month or a quarter. `order` settles a date of three numbers that ends in its year."""
    words = re.findall(r"[^\W\d]+", re.sub(r"(?i)(?<=\d)(st|nd|rd|th)\b|\b(at|de|of)\b", " ", text))
    figures = re.findall(r"\d+", text)
    months = [month for word in words if (month := _month(word))]
    if not figures:
        return _bare(words)
    if [word.upper() for word in words] == ["Q"] and sorted(map(len, figures)) == [1, 4]:
        quarter, year = sorted(map(int, figures))
        return _month_start(year, 3 * quarter - 2)
    if len(months) > 1 or not all(_month(word) or _weekday(word) for word in words):
        return math.nan
    return _named_month(months[0], figures) if months else _numbered_month(text, figures, order)


def _bare(words: list[str]) -> float:
    if len(words) != 1:
        return math.nan
    month, weekday = _month(words[0]), _weekday(words[0])
    return (month - 1) * MONTH if month else (weekday - 1) * DAY if weekday else math.nan


def _named_month(month: int, figures: list[str]) -> float:
    if len(figures) == 1:  # `Jan 24` may be a day or a year, and only a year has four digits
        return _month_start(int(figures[0]), month) if len(figures[0]) == 4 else math.nan
    if len(figures) != 2:
        return math.nan
    day, year = figures[::-1] if len(figures[0]) == 4 else figures
    return _day_start(year, month, int(day))


def _numbered_month(text: str, figures: list[str], order: str) -> float:
    if len(figures) == 2 and sorted(map(len, figures))[1] == 4 and re.search("[-/]", text):
        month, year = sorted(map(int, figures))
        return _month_start(year, month)
    if len(figures) != 3 or max(map(len, figures)) > 4:
        return math.nan
    if len(figures[0]) == 4:
        return _day_start(figures[0], int(figures[1]), int(figures[2]))
    day, month = map(int, figures[:2] if order == "dmy" or re.search(r"\d\.\s?\d", text) else figures[1::-1])
    return _day_start(figures[2], month, day)


def _month_start(year: int, month: int) -> float:
    return (12 * (year - 1970) + month - 1) * MONTH if 1 <= month <= 12 else math.nan


def _day_start(year: str, month: int, day: int) -> float:
    if len(year) not in (2, 4):
        return math.nan
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime(century + int(year), month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return math.nan


@lru_cache(maxsize=256)
def _month(word: str) -> int:
    """The month from 1 that this word names or abbreviates, or 0."""
    start = unicodedata.normalize("NFD", word.lower()).encode("ascii", "ignore").decode()
    found = [at for at, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(start) for name in names.split())]
    return found[0] if len(found) == 1 and len(start) >= 3 else 0


def _weekday(word: str) -> int:
    return next((at for at, name in enumerate(_WEEKDAYS, 1) if len(word) >= 3 and name.startswith(word.lower())), 0)
