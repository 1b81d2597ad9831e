"""Dates and times of day as seconds."""

import numpy as np
import pandas as pd

_CLOCK = r"^(\d+):([0-5]\d)(?::([0-5]\d|60))?([.,]\d+)?\s*([AaPp])?\.?[Mm]?\.?$"
_DAY_AND_MONTH = r"^(\d{1,2})([./-])\s?(\d{1,2})[./-]\s?(\d{4}|\d{2})(?!\d),?(.*)$"
_DAY = 86_400


def is_calendar(time: pd.Series) -> bool:
    """Whether a column holds dates, times of day or durations, and not plain numbers."""
    if time.dtype.kind in "iufmM":
        return time.dtype.kind in "mM"
    sample = time.dropna().iloc[:50].astype(str).str.strip()
    sample = sample[~sample.str.startswith("#")]  # a spreadsheet's errors, such as #DIV/0!
    return sample.str.contains(r":|\d[-/]\d|\.\d+\.|[A-Za-z]{3}.*\d").mean() > 0.3


def _is_serial(column: pd.Series) -> bool:
    """Whether numbers could be a spreadsheet's days since 1900, between 1954 and 2119."""
    return column.dtype.kind in "iuf" and 2e4 <= column.min() <= column.max() <= 8e4


def _from_serial(days: pd.Series) -> pd.Series:
    return pd.to_datetime(days.astype(float), unit="D", origin="1899-12-30").dt.round("ms")


def joined(
    date: pd.Series | None, time: pd.Series | None, unit: str, notes: list[str] | None
) -> pd.Series | None:
    """One column of times from those of dates and times. With no `notes`, nothing is guessed."""
    serial = date is not None and _is_serial(date)
    if time is None or time.isna().all():
        return _from_serial(date) if serial else date
    if date is None or time.dtype.kind == "M":
        return time
    if time.dtype.kind == "m":
        time, unit = time.dt.total_seconds(), "s"
    if time.dtype.kind in "iuf":
        since_midnight = None if notes is None else _time_of_day(date, time, unit, notes)
        if since_midnight is None:
            return time
        time = pd.to_datetime(since_midnight.clip(0, _DAY - 1e-3), unit="s").dt.round("ms")
        time = time.dt.strftime("%H:%M:%S.%f")
    elif not time.dropna().iloc[:50].astype(str).str.match(r"\s*\d+:").any():
        return time  # it holds its own dates
    days = (_from_serial(date // 1) if serial else date).astype(str)
    return days.str.replace(r"(\.0|[ T]00:00:00)$", "", regex=True) + " " + time.astype(str)


def _time_of_day(date: pd.Series, time: pd.Series, unit: str, notes: list[str]) -> pd.Series | None:
    """Seconds since midnight, if that is what the numbers beside the dates seem to give."""
    spans = time.groupby(pd.factorize(date)[0]).agg(["min", "max"]).sort_values("min")
    low, high, several = time.min(), time.max(), len(spans) > 1
    if not unit and 0 <= low <= high <= 1 and (several or _is_serial(date)):
        notes.append("The times beside the dates were read as fractions of a day.")
        return time * _DAY
    if several and unit in ("", "s") and 0 <= low < 3600 and _DAY - 3600 < high <= _DAY:
        notes.append("The times beside the dates were read as seconds since midnight.")
        return time
    firsts = time.groupby(pd.factorize(date)[0]).first()
    if (spans["min"] < spans["max"].shift()).any() or not firsts.is_monotonic_increasing:
        raise ValueError(
            "The times seem to start again on later dates. Give times of day, such as 14:30:00, or "
            "pass columns={'date': None} to leave the dates out."
        )
    return None


def serial_doubt(time: pd.Series | None, unit: str) -> list[str]:
    """A note if times with no unit look like a spreadsheet's serial dates."""
    if time is None or unit or not _is_serial(time) or not (time % 1).any():
        return []
    return [
        f"Times such as {time.min():.12g} are kept as they are. If they are a spreadsheet's serial "
        "dates, time counts days: pass date_format='serial' to have seconds."
    ]


def seconds(time: pd.Series, date_format: str | None) -> tuple[np.ndarray, str]:
    """Seconds, NaN where the time is impossible, and the date of zero if that is known."""
    if date_format == "serial" and time.dtype.kind in "iuf":
        time = _from_serial(time)
    if time.dtype.kind == "m":
        return time.dt.total_seconds().to_numpy(float), ""
    if time.dtype.kind == "M":
        return _elapsed(pd.to_datetime(time, utc=True))
    if time.dtype.kind in "iuf" and date_format is None:
        return time.to_numpy(float), ""
    codes, found = pd.factorize(time)
    texts = pd.Series(found).astype(str).str.strip()
    if date_format is not None:
        values, started = _elapsed(
            pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
        )
    elif texts[:200].str.match(r"\d+:").mean() > 0.5:
        values, started = _clock(texts), ""
    else:
        values, started = _dates(texts)
    if len(texts) and np.isnan(values).mean() > 0.5:
        raise ValueError(
            f"The time {texts[np.isnan(values).argmax()]!r} cannot be read. Pass its form, as in "
            "date_format='%d/%m/%Y %H:%M:%S'."
        )
    return np.append(values, np.nan)[codes], started


def _clock(texts: pd.Series) -> np.ndarray:
    """H:MM, H:MM:SS or M:SS.f, with or without am and pm."""
    parts = texts.str.extract(_CLOCK)
    hour, minute, second = (parts[k].astype(float) for k in range(3))
    fraction, half = parts[3].str.replace(",", ".").astype(float), parts[4].str.lower()
    hour = hour.where(half.isna(), hour % 12 + 12 * (half == "p"))
    stopwatch = second.isna() & fraction.notna()
    if not (hour == 23).any() and (hour < 23).any():  # a stopwatch that passes a day shows 23 first
        hour = hour.where((hour < 24) | stopwatch)
    whole = (3600 * hour + 60 * minute + second.fillna(0)) / np.where(stopwatch, 60, 1)
    if whole.min() < 3600 and whole.between(23 * 3600, 24 * 3600).any() and not (hour == 12).any():
        raise ValueError("The times of day seem to pass midnight. Add a column of dates.")
    return (whole + fraction.fillna(0)).to_numpy(float)


def _dates(texts: pd.Series) -> tuple[np.ndarray, str]:
    if not texts[:200].str.match(_DAY_AND_MONTH).any():
        return _elapsed(_year_first(texts))
    parts = texts.str.extract(_DAY_AND_MONTH)
    century = pd.Series(np.where(parts[3].astype(float) >= 69, "19", "20"))  # as strptime has it
    year = parts[3].where(parts[3].str.len() == 4, century + parts[3])
    readings = [
        _elapsed(
            _year_first((year + "-" + parts[month] + "-" + parts[day] + parts[4]).fillna(texts))
        )
        for day, month in [(0, 2), (2, 0)]
    ]
    (day_first, _), (month_first, _) = readings
    failures = np.isnan(day_first).sum(), np.isnan(month_first).sum()
    if failures[0] != failures[1] or (parts[1] == ".").any():  # with dots, the day comes first
        return readings[int(failures[1] < failures[0])]
    if np.array_equal(day_first, month_first, equal_nan=True):  # only the calendar is in doubt
        return day_first, ""
    raise ValueError(
        f"In dates such as {texts[0]!r} the day or the month could come first. Pass their form, as "
        "in date_format='%d/%m/%Y %H:%M:%S'."
    )


def _year_first(texts: pd.Series) -> pd.Series:
    """ISO dates quickly, and then any others that have a full year or a month's name."""
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True).dt.as_unit("us")
    others = texts[dates.isna()]
    others = others[others.str.match(r"\d{4}\D(?:0?\d|1[0-2])\D|.*[A-Za-z]{3}\W+\d")]
    if len(others):
        slow = pd.to_datetime(others, format="mixed", errors="coerce", utc=True)
        dates = dates.fillna(slow.dt.as_unit("us"))
    return dates


def _elapsed(dates: pd.Series) -> tuple[np.ndarray, str]:
    if dates.isna().all():
        return np.full(len(dates), np.nan), ""
    return (dates - dates.min()).dt.total_seconds().to_numpy(float), dates.min().isoformat()
