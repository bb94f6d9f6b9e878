"""The inputs that a forecaster sees for each pair of an origin and a lead, in named groups."""

from dataclasses import replace

import numpy as np

from evoload.features.column import Column
from evoload.features.cycles import cycle_columns
from evoload.features.evolved.values import effect_of, known_means
from evoload.features.history import History, known, mean_before, weighted_mean
from evoload.features.short_horizon import short_horizon_columns

GROUPS = {
    "recent": "the latest readings",
    "days": "recent days",
    "weeks": "recent weeks",
    "year": "last year",
    "calendar": "hour and weekday",
    "weather": "weather and schedules",
    "sensors": "sensors",
}
"""The groups of inputs that a search can switch off. The group `core` is always there."""

EVOLVED = "evolved input "
"""With a number after it, this names the column that holds what an evolved input adds to the load."""
_LOOKBACK_DAYS = 14


def build_columns(
    history: History, origins: np.ndarray, leads: np.ndarray, blind: bool = False, as_of: np.ndarray | None = None
) -> list[Column]:
    """All inputs for `origins` (n, 1) and `leads` (n, k). The first is the usual load for the target's time.

    With `blind`, inputs known ahead are withheld for the horizon, as when no weather forecast is at hand. With
    `as_of` (n), they are as they were known at those positions, where that was kept.
    """
    targets = origins + leads
    as_of = np.full(len(origins), len(history)) if as_of is None else as_of
    if history.task.evolved:
        return _with_effects(history, origins, leads, blind, as_of)
    last = history.filled[origins - 1]
    daily = _daily_positions(history, origins, targets)
    usual = history.usual(targets, origins)
    if np.isnan(usual).any():
        fallback = weighted_mean(known(history.lagged, daily, origins[..., None]), np.ones(_LOOKBACK_DAYS))
        usual = np.where(np.isnan(usual), np.where(np.isnan(fallback), last, fallback), usual)
    return [
        Column("core", "usual", usual, is_load=True),
        *_core(history, origins, leads),
        *_recent(history, origins, usual),
        *_days(history, origins, targets, daily, usual),
        *_weeks(history, origins, targets, usual),
        *_year(history, origins, targets, usual),
        *_calendar(history, origins, targets),
        *_weather(history, origins, targets, daily[..., 0] if blind else targets, as_of),
        *_sensors(history, origins),
        *(short_horizon_columns(history, origins, targets, daily) if history.task.short_horizon else ()),
        *(cycle_columns(history, origins) if history.task.cycles else ()),
    ]


def _with_effects(
    history: History, origins: np.ndarray, leads: np.ndarray, blind: bool, as_of: np.ndarray
) -> list[Column]:
    """The guesses from the readings without what the evolved inputs added, each plus what they add at the target."""
    means = known_means(history, origins, as_of, blind)
    effects = [effect_of(each, history, origins + leads, means) for each in history.task.evolved]
    total, plain = sum(effects), build_columns(history.without_effects, origins, leads, blind, as_of)
    columns = [replace(each, values=each.values + total) if each.is_load else each for each in plain]
    for number, (evolved, effect) in enumerate(zip(history.task.evolved, effects, strict=True), 1):
        is_weather = any(getattr(term, "name", None) in history.task.known_ahead for term in evolved.terms)
        columns.append(Column("weather" if is_weather else "core", f"{EVOLVED}{number}", effect))
    return columns


def _daily_positions(history: History, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The target's time of day on each of the last days that are known at the origin."""
    first = (targets - origins) // history.task.day_steps + 1
    return history.days_before(targets[..., None], first[..., None] + np.arange(_LOOKBACK_DAYS))


def _core(history: History, origins: np.ndarray, leads: np.ndarray) -> list[Column]:
    targets = origins + leads
    return [
        Column("core", "lead", leads / history.task.horizon_steps),
        Column("core", "nearness", 1 / (1 + leads / 2)),
        Column("core", "off", history.off_at(targets, origins)),
        Column("core", "holiday", history.holiday_at(targets, origins) * (1 - history.calendar.weekend[targets])),
    ]


def _recent(history: History, origins: np.ndarray, usual: np.ndarray) -> list[Column]:
    """The latest readings, and how far they ran from the usual."""
    day = history.task.day_steps
    loads = {
        "last": history.filled[origins - 1],
        "second_last": history.filled[np.maximum(origins - 2, 0)],
        "last_4": mean_before(history.filled_sums, origins, 4),
        "last_day": mean_before(history.filled_sums, origins, max(day, 7 * (day == 1))),
    }
    spans = {"1": 1, "2": 2, "4": 4, "half_day": max(day // 2, 3), "day": max(day, 5), "week": 7 * day}
    loads |= {f"anomaly_{name}": usual + mean_before(history.anomaly_sums, origins, n) for name, n in spans.items()}
    return [Column("recent", name, values, is_load=True) for name, values in loads.items()]


def _days(
    history: History, origins: np.ndarray, targets: np.ndarray, daily: np.ndarray, usual: np.ndarray
) -> list[Column]:
    """The same time on recent days, above all on days of the target's kind: working or off."""
    loads = known(history.lagged, daily, origins[..., None])
    anomalies = known(history.anomaly, daily, origins[..., None])
    off = history.off.take(daily, mode="clip")
    alike = (np.abs(off - history.off_at(targets, origins)[..., None]) < 0.45) & ~np.isnan(loads)
    rank = np.cumsum(alike, axis=-1)
    latest, several = alike * (rank == 1), alike * 0.7**rank
    hour = max(1, history.task.day_steps // 24)
    around = np.minimum(daily + hour + 1, origins[..., None])
    smooth = np.where(np.isnan(loads), np.nan, mean_before(history.filled_sums, around, 2 * hour + 1))
    smooth_anomalies = mean_before(history.anomaly_sums, np.minimum(around + hour, origins[..., None]), 4 * hour + 1)
    guesses = {
        "yesterday": loads[..., 0],
        "two_days_ago": loads[..., 1],
        "week_mean": weighted_mean(loads[..., :7], np.ones(7)),
        "fortnight_smooth": weighted_mean(smooth, np.ones(_LOOKBACK_DAYS)),
        "like_day": weighted_mean(loads, latest),
        "like_days": weighted_mean(loads, several),
        "like_days_smooth": weighted_mean(smooth, alike * 0.9**rank),
        "yesterday_anomaly": usual + anomalies[..., 0],
        "like_day_anomaly": usual + weighted_mean(anomalies, latest),
        "like_day_anomaly_smooth": usual + weighted_mean(smooth_anomalies, latest),
        "like_days_anomaly": usual + weighted_mean(anomalies, several),
        "days_off": weighted_mean(loads, (off > 0.9) * 0.9 ** np.arange(_LOOKBACK_DAYS)),
    }
    return [*_guesses("days", guesses, usual), Column("days", "yesterday_off", off[..., 0])]


def _weeks(history: History, origins: np.ndarray, targets: np.ndarray, usual: np.ndarray) -> list[Column]:
    """The same time of the week in recent weeks."""
    weekly = history.days_before(targets[..., None], 7 * np.arange(1, 6))
    loads = known(history.lagged, weekly, origins[..., None])
    holiday = history.holiday.take(weekly, mode="clip")
    special = np.abs(holiday - history.holiday_at(targets, origins)[..., None]) > 0.45
    loads = np.where(np.isnan(loads) | special, usual[..., None], loads)
    ordered = np.sort(loads, axis=-1)
    week = 7 * history.task.day_steps
    then = np.where(origins > week, history.lagged.take(origins - 1 - week, mode="clip"), np.nan)
    guesses = {
        "last_week": loads[..., 0],
        "two_weeks_ago": loads[..., 1],
        "weeks_median": ordered[..., 2],
        "weeks_low": ordered[..., 0],
        "weeks_high": ordered[..., -1],
        "last_week_shifted": loads[..., 0] + history.filled[origins - 1] - then,
    }
    return _guesses("weeks", guesses, usual)


def _year(history: History, origins: np.ndarray, targets: np.ndarray, usual: np.ndarray) -> list[Column]:
    """How this time departed from the usual 52 weeks ago: terms, closures and seasons recur."""
    day = history.task.day_steps
    then = history.days_before(targets, 364)
    seen = then >= 7 * day
    hour = max(1, day // 24)
    anomaly = mean_before(history.anomaly_sums, np.minimum(then + hour + 1, origins), 2 * hour + 1)
    before = mean_before(history.anomaly_sums, origins - 364 * day, day)
    guesses = {"last_year": usual + seen * anomaly, "last_year_before": usual + seen * before}
    return _guesses("year", guesses, usual)


def _calendar(history: History, origins: np.ndarray, targets: np.ndarray) -> list[Column]:
    calendar = history.calendar
    angle = 2 * np.pi * calendar.day_fraction[targets]
    values = {f"{wave.__name__}_{n}": wave(n * angle) for n in (1, 2, 3) for wave in (np.sin, np.cos)}
    values |= {f"weekday_{n}": calendar.weekday[targets] == n for n in range(7)}
    values |= {"time_of_day": calendar.day_fraction[targets], "origin_off": history.off[origins - 1]}
    return [Column("calendar", name, column) for name, column in values.items()]


def _weather(
    history: History, origins: np.ndarray, targets: np.ndarray, source: np.ndarray, as_of: np.ndarray
) -> list[Column]:
    """Each input known ahead: at the target, leading up to it, and against the times that the load lags come from."""
    day = history.task.day_steps
    columns = []
    for number, name in enumerate(history.task.known_ahead):
        series, weeks = history.input_series(number, origins, as_of), np.arange(1, 5)
        now = series.at(source)
        usual = weighted_mean(series.at(history.days_before(targets[..., None], 7 * weeks)), 0.7**weeks)
        values = {
            "now": now,
            "3h": series.mean_before(source + 1, day // 8) + 0 * now,
            "day": series.mean_before(source + 1, max(day, 2)) + 0 * now,
            "since_origin": now - series.at(origins - 1),
            "since_last_day": now - series.at(targets - day * ((targets - origins) // day + 1)),
            "against_usual": now - usual,
        }
        columns += [Column("weather", f"{name}:{key}", column) for key, column in values.items()]
    return columns


def _sensors(history: History, origins: np.ndarray) -> list[Column]:
    """Each input known only afterwards: its last value, and its latest change."""
    columns = []
    for name, series in zip(history.task.sensors, history.sensors_filled.T, strict=True):
        last = series[origins - 1]
        columns.append(Column("sensors", f"{name}:last", last))
        columns.append(Column("sensors", f"{name}:change", last - series[np.maximum(origins - 2, 0)]))
    return columns


def _guesses(group: str, guesses: dict[str, np.ndarray], usual: np.ndarray) -> list[Column]:
    return [Column(group, name, np.where(np.isnan(v), usual, v), is_load=True) for name, v in guesses.items()]
