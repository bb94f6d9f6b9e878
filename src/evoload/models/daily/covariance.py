"""The ways in which two days are alike, and how much each counts at a site."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from evoload.models.additive.calendar_terms import YEAR
from evoload.models.daily.days import DayTable

Variances = Mapping[str, float]

_SIZES = {
    "kind": (100, 100),
    "weekday": (2, 2),
    "year end": (12, 7),
    "one year end": (6, 3),
    "easter": (3, 2),
    "drift": (9, 3),
    "working drift": (4, 3.5),
    "weeks": (3, 1.5),
    "working weeks": (2, 2.5),
    "days": (4.5, 2.5),
    "weekday's weeks": (1.5, 2),
    "day": (2.5, 4.5),
    "working day": (1, 2.5),
    "year": (5, 1),
    "season": (4, 1),
    "working season": (3, 2.5),
    "same weeks": (3.3, 1.3),
    "same working weeks": (1.6, 1.6),
    "temperature": (13, 3),
    "fine temperature": (2, 1),
    "working temperature": (4, 5),
    "other weather": (2, 1.2),
}
"""The usual standard deviation of each part in percent: of a day's level, and of its shape. Six buildings gave them."""
_WITHOUT_WEATHER = {"year": 2, "season": 1.3, "working season": 1.5, "same weeks": 1.3, "weeks": 1.25, "days": 1.25}
"""Where there is no weather, these parts stand in for it, and are so many times as large."""
PASSING = ("days", "weekday's weeks", "day", "working day")
"""The parts that are over within days. They are noise to a forecast."""
WEATHER = ("temperature", "fine temperature", "working temperature", "other weather")
JITTER = 1e-6
"""Added to each variance, so that a load with no noise can be solved for."""
_DRIFT_DAYS = 2000
_PRIOR_WEIGHT = 4
"""The usual size of a part counts as this many degrees of freedom."""
_MOST_SHAPES = 4
"""The times of day count as so many independent series."""


def usual_variances(has_weather: bool) -> tuple[Variances, Variances]:
    """The usual variance of each part: first of a day's level, and then of its shape."""
    factors = {} if has_weather else _WITHOUT_WEATHER
    names = [name for name in _SIZES if has_weather or name not in WEATHER]
    level, shape = ({name: (factors.get(name, 1) * _SIZES[name][at] / 100) ** 2 for name in names} for at in (0, 1))
    return level, shape


def parts(a: DayTable, b: DayTable, names: Collection[str]) -> Iterator[tuple[str, np.ndarray]]:
    """The correlation of each day of `a` with each of `b`, for the parts of these names."""
    if not set(names).isdisjoint(PASSING):
        yield from ((name, part) for name, part in _passing_parts(a, b) if name in names)
    if not set(names).issubset(WEATHER + PASSING):
        yield from ((name, part) for name, part in _calendar_parts(a, b) if name in names)
    if b.weather.shape[1] and not set(names).isdisjoint(WEATHER):
        yield from ((name, part) for name, part in _weather_parts(a, b) if name in names)


def covariances(a: DayTable, b: DayTable, variances: tuple[Variances, ...], names: Collection[str]) -> list[np.ndarray]:
    """The sum of those parts, under each of the `variances`."""
    sums = [np.zeros((len(a), len(b))) for _ in variances]
    for name, part in parts(a, b, names):
        for total, each in zip(sums, variances, strict=True):
            total += each[name] * part
    return sums


def inverse_of(covariance: np.ndarray) -> np.ndarray:
    """Invert by way of Cholesky's factor, which takes a third of the time of a general inverse."""
    from scipy.linalg import lapack

    factor, failure = lapack.dpotrf(covariance, lower=True)
    if failure:  # rounding has left it a hair short of positive
        return np.linalg.inv(covariance)
    half = lapack.dpotri(factor, lower=True)[0]
    return np.asarray(half + np.tril(half, -1).T)


def _passing_parts(a: DayTable, b: DayTable) -> Iterator[tuple[str, np.ndarray]]:
    lag = np.abs(a.number[:, None] - b.number)
    lags = np.arange(lag.max() + 1)
    yield "days", _fading(lags / 2.5)[lag]
    yield "weekday's weeks", (_fading(lags / 60) * (lags % 7 == 0))[lag] * np.outer(1 - a.holiday, 1 - b.holiday)
    yield "day", lag == 0
    yield "working day", (lag == 0) * b.working**2


def _fading(distance: np.ndarray) -> np.ndarray:
    """An exponential decay. It is cut off far out, as arithmetic on the tiniest numbers is very slow."""
    return np.where(distance < 25, np.exp(-distance), 0)


def _calendar_parts(a: DayTable, b: DayTable) -> Iterator[tuple[str, np.ndarray]]:
    lag = np.abs(a.number[:, None] - b.number)
    lags = np.arange(lag.max() + 1)
    by_date, by_weekday = (np.abs((lags + year / 2) % year - year / 2) for year in (YEAR, 364))
    working = np.outer(a.working, b.working)
    year_end, near_year_end = np.outer(a.at_year_end, b.at_year_end), np.outer(a.near_year_end, b.near_year_end)
    easter = np.outer(*(_fading((each.since_easter / 7) ** 2) for each in (a, b)))

    yield "kind", 1 + working + 0.05 * np.outer(a.holiday * (1 - a.weekend), b.holiday * (1 - b.weekend))
    yield "weekday", (lags % 7 == 0)[lag] * np.outer(1 - a.holiday, 1 - b.holiday)
    on_weekdays = 0.3 + np.outer(1 - a.weekend, 1 - b.weekend)
    yield "year end", (year_end + 0.1 * near_year_end) * _fading(by_date / 5)[lag] * on_weekdays
    yield "one year end", near_year_end * _fading(lags / 10)[lag]
    easter_lag = np.abs(a.since_easter[:, None] - b.since_easter)
    yield "easter", easter * _fading(np.arange(400) / 5)[easter_lag] * (0.3 + working)
    yield "drift", np.exp(-lags / _DRIFT_DAYS)[lag]
    yield "working drift", np.exp(-lags / 500)[lag] * working
    yield "year", (np.cos(2 * np.pi * lags / YEAR) + 0.2 * np.cos(4 * np.pi * lags / YEAR))[lag]
    for name, on_working_days, by_lag in (
        ("weeks", "working weeks", _fading(lags / 25)),
        ("season", "working season", np.exp(-((by_date / 45) ** 2))),
        ("same weeks", "same working weeks", np.exp(-by_weekday / 12)),
    ):
        yield name, (part := by_lag[lag])
        yield on_working_days, part * working


def _weather_parts(a: DayTable, b: DayTable) -> Iterator[tuple[str, np.ndarray]]:
    distance = sum((a.weather[:, at, None] - b.weather[:, at]) ** 2 for at in (0, 1))
    temperature = np.exp(-distance / 7) + 0.25 * np.outer(a.weather[:, 0], b.weather[:, 0])
    yield "temperature", temperature
    yield "working temperature", temperature * np.outer(a.working, b.working)
    yield "fine temperature", np.exp(-distance / 1.5)
    yield "other weather", a.weather[:, 2:] @ b.weather[:, 2:].T * (2 / (a.weather.shape[1] - 2))


def learn_variances(
    days: DayTable, targets: tuple[np.ndarray, ...], start: tuple[Variances, ...], rounds: int
) -> tuple[Variances, ...]:
    """Raise the marginal likelihood of each of the `targets`, (days, series), by MacKay's updates."""
    usual = usual_variances(days.weather.shape[1] > 0)
    names, stack = list(usual[0]), np.empty((len(usual[0]), len(days) ** 2), np.float32)
    for name, part in parts(days, days, names):
        stack[names.index(name)] = part.ravel()
    is_passing = np.isin(names[1:], PASSING)
    learned = []
    for target, first, prior in zip(targets, start, usual, strict=True):
        variances = np.array([first[name] for name in names])
        variances = _updated(stack, target, variances, np.array([*prior.values()]), is_passing, rounds)
        learned.append(dict(zip(names, variances.tolist(), strict=True)))
    return tuple(learned)


def _updated(
    stack: np.ndarray, target: np.ndarray, variances: np.ndarray, usual: np.ndarray, is_passing: np.ndarray, rounds: int
) -> np.ndarray:
    """The first part, the kind of day, keeps its variance.

    The usual sizes of the passing parts are scaled together, and so are those of the others, so that a smooth grid and
    a noisy home can both start from them.
    """
    count, series = target.shape
    for _ in range(rounds if target.any() else 0):
        covariance = variances[1:].astype(np.float32) @ stack[1:] + variances[0] * stack[0].astype(float)
        inverse = inverse_of(covariance.reshape(count, count) + JITTER * np.eye(count))
        weights, copies = inverse @ target, min(series, _MOST_SHAPES)
        products = np.column_stack([(weights @ weights.T).ravel() / series, inverse.ravel()]).astype(np.float32)
        sizes, traces = np.maximum(copies * (stack[1:] @ products).T, 1e-9)
        fit, freedom = variances[1:] ** 2 * sizes, variances[1:] * traces
        trust = freedom / (freedom + _PRIOR_WEIGHT)
        growth = trust * np.log(fit / freedom / usual[1:])
        passing = growth[is_passing].sum() / trust[is_passing].sum()
        lasting = (growth[~is_passing].sum() + min(passing, 0) / 2) / (trust[~is_passing].sum() + 1)
        scale = np.exp(np.where(is_passing, passing, lasting))
        updated = (fit + _PRIOR_WEIGHT * scale * usual[1:]) / (freedom + _PRIOR_WEIGHT) + 1e-8
        variances = np.append(variances[0], updated)
    return variances
