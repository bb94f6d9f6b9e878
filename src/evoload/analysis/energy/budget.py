"""Twelve calendar months of energy and peak load, beside the two years before."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd

from evoload.core.config.settings import ForecastSettings, Settings
from evoload.core.durations import DAY, HOUR
from evoload.core.errors import SettingsError
from evoload.core.progress import Progress, silent
from evoload.features.task import task_for
from evoload.meter.coarser import coarser
from evoload.meter.grid import to_utc
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.models.forecast import Forecast
from evoload.models.peaks import peak_of
from evoload.models.period import local, period_of, readings_span
from evoload.training.common import FitInput
from evoload.training.long_range import fit_long_range

TOTAL = "total"
_FINEST_STEP = timedelta(minutes=15)
_LONGEST_WAIT = 366 * DAY
"""From the last reading to the budget's start."""
_LEAST_READ = 0.8
"""A past month with a smaller share of its readings shows no figures. In the others, gaps count at the month's mean."""


def budget(
    meter: Meter,
    year: int | None = None,
    country: str | None = None,
    *,
    closures: Iterable[date | str] | str = (),
    exclude: Iterable[date | str] | str = (),
    seed: int = 0,
) -> pd.DataFrame:
    """Forecast each month's energy and peak for a year.

    Args:
        meter: The readings: about a year at the least, and better two.
        year: A calendar year. By default, the twelve whole months that follow the readings.
        country: As for `fit`.
        closures: As for `fit`, past and future.
        exclude: As for `fit`.
        seed: The same seed gives the same bands.

    Returns:
        A row for each `month`, and one for the `total`: `start`, `end`, `energy_kwh` with `energy_q10` and
        `energy_q90`, the median `peak_kw` with `peak_q10` and `peak_q90`, and the energy and peak of `last_year` and of
        the `year_before`. What a reader should know is in `attrs["notes"]`.

    Raises:
        NotEnoughHistoryError: If there are under 300 days of readings before the year.
        SettingsError: If the year starts over a year after the readings end.
    """
    settings = ForecastSettings.parse({"country": country, "seed": seed, "closures": closures, "exclude": exclude})
    return budget_of(meter, year, settings)


def budget_of(meter: Meter, year: int | None, settings: ForecastSettings, progress: Progress = silent) -> pd.DataFrame:
    """As `budget`. Of the settings, only the calendar and the seed count."""
    months, notes = _months(meter, year), []
    if meter.step < _FINEST_STEP:
        sound = replace(meter, load=meter.load.where(meter.flags == GOOD))
        meter = coarser(sound, _FINEST_STEP if not _FINEST_STEP % meter.step else HOUR)
        notes.append(f"The peaks are of means over {meter.step / timedelta(minutes=1):g} minutes.")
    if meter.load.loc[months[0] :].count():
        meter = meter.until(months[0])
        meter = replace(meter, known_ahead=meter.known_ahead.iloc[: len(meter)])
        notes.append(
            f"The readings and weather from {local(months[0], meter)} on are left out, as the budget starts there."
        )
    made = _forecast(meter, months[-1], settings, progress)

    edges, rows = made.timestamps.searchsorted(months), []
    labels = [*months[:-1].tz_convert(meter.timezone).strftime("%Y-%m"), TOTAL]
    for label, (first, end) in zip(labels, [*((at, at + 1) for at in range(12)), (0, 12)], strict=True):
        found = peak_of(made, edges[first], edges[end])
        row = {"month": label, "start": months[first], "end": months[end], "energy_kwh": found["energy"]}
        row |= {"energy_q10": found["energy_q10"], "energy_q90": found["energy_q90"]}
        rows.append(row | {"peak_kw": found["q50"], "peak_q10": found["q10"], "peak_q90": found["q90"]})
    earlier = [_as_read(meter, months, back, name) for back, name in ((1, "last_year"), (2, "year_before"))]
    table = pd.concat([pd.DataFrame(rows), *earlier], axis=1)
    is_blank = table["last_year_kwh"].head(12).isna().to_numpy()
    if is_blank.any() and not is_blank.all():
        names = ", ".join((months[:-1] + DAY).tz_convert(meter.timezone)[is_blank].month_name())
        notes.append(f"Last year has no total, as under {_LEAST_READ:.0%} of these months has sound readings: {names}.")
    table.attrs["notes"] = [*notes, *made.notes]
    return table


def _months(meter: Meter, year: int | None) -> pd.DatetimeIndex:
    """The thirteen edges of the months, in UTC."""
    if year is None:
        first = pd.offsets.MonthBegin().rollforward(meter.end.tz_convert(meter.timezone).tz_localize(None).ceil("D"))
    elif isinstance(year, Integral) and 1971 < year < 2200:
        first = pd.Timestamp(year, 1, 1)
    else:
        raise SettingsError(f"The year must be written in full, such as 2027, not {str(year)[:40]!r}.")
    months = pd.DatetimeIndex([to_utc(each, meter.timezone) for each in pd.date_range(first, periods=13, freq="MS")])
    if not meter.start < months[0] <= meter.end + _LONGEST_WAIT:
        raise SettingsError(
            f"{readings_span(meter)}. A budget must start after their first year, and within a year of their end, "
            f"so {year} is out of reach."
        )
    return months


def _forecast(meter: Meter, end: pd.Timestamp, settings: ForecastSettings, progress: Progress) -> Forecast:
    """From the last reading to `end`, which may be further than a horizon can be."""
    task = task_for(meter, settings.model_copy(update={"horizon": "30d", "gap": "0h"}))
    steps = period_of(meter, task, day=end.tz_convert(meter.timezone).date()).first - len(meter)
    task = task.model_copy(update={"horizon_steps": steps})
    model = fit_long_range(FitInput.of(meter, task, Settings(forecast=settings), progress))
    made = model.predict(meter)
    return replace(made, notes=(*model.notes, *made.notes))


def _as_read(meter: Meter, months: pd.DatetimeIndex, years_back: int, name: str) -> pd.DataFrame:
    """The energy and the peak of those months in an earlier year, and of all twelve."""
    clock = months.tz_convert(meter.timezone).tz_localize(None).round("D") - pd.DateOffset(years=years_back)
    edges, load = [to_utc(each, meter.timezone) for each in clock], meter.load.where(meter.flags == GOOD)
    rows = []
    for start, end in pairwise(edges):
        read = load.iloc[meter.position(start) : meter.position(end)].dropna()
        is_shown = len(read) * meter.step >= _LEAST_READ * (end - start)
        rows.append((read.mean() * ((end - start) / HOUR), read.max()) if is_shown else (np.nan, np.nan))
    energy, peak = np.array(rows).T
    return pd.DataFrame({f"{name}_kwh": [*energy, energy.sum()], f"{name}_peak_kw": [*peak, peak.max()]})
