"""What a site should have used: a model that is fitted on a baseline, frozen, and given a later period's weather."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import DAY
from evoload.core.errors import EvoloadError, NotEnoughHistoryError, SettingsError
from evoload.evaluation.metrics import scores
from evoload.features.history import History, history_to_fit
from evoload.meter.grid import interval_hours
from evoload.meter.meter import Meter
from evoload.meter.withdrawals import in_span, span_times
from evoload.models.additive.weather_terms import choose_weather
from evoload.models.daily.days import DayLayout, DayTable, season_apart
from evoload.models.daily.process import MOST_DAYS, DailyProcess
from evoload.models.distribution.paths import usual_draws
from evoload.models.period import readings_span
from evoload.site.lifecycle import Site

Per = Literal["period", "month", "day", "interval"]

_FEWEST_DAYS = 28
_MARGIN = 0.1
"""A day may lie outside the baseline's temperatures by this share of their range."""
_SEASON_DAYS = 45
"""Without weather, a day must be this near in the year to one of the baseline."""
_MOST_UNCOVERED = 0.1
"""A baseline is refused if a larger share of the period lacks weather, or is unlike the baseline's."""
_CLEARLY_OVER = 0.95
"""A month raises an alert if it is above this quantile of what was expected."""
_LEAST_READ = 0.5
"""A month with a smaller share of its readings raises no alert."""


def expected(
    meter: Meter,
    baseline: str,
    period: str,
    per: Per = "period",
    country: str | None = None,
    *,
    closures: Iterable[date | str] | str = (),
    exclude: Iterable[date | str] | str = (),
    seed: int = 0,
) -> pd.DataFrame:
    """Set what a site used beside what its baseline leads one to expect, to find waste or to measure a saving.

    Args:
        meter: The readings, and any weather, of both spans.
        baseline: `FROM..TO`: two dates on the site's clock, both included, or two times. A whole year is best.
        period: The span to judge. Its readings never reach the model.
        per: A row for the `period`, or for each `month`, `day` or `interval` of it.
        country: As for `fit`.
        closures: As for `fit`.
        exclude: Days to leave out of both spans.
        seed: The same seed gives the same bands.

    Returns:
        `start`, `end`, `expected_kwh` with its `q10` and `q90`, `actual_kwh`, `difference_kwh` (actual less expected)
        and `read_pct`. The sums are over the intervals that have a sound reading, which are `read_pct` of the row's; a
        row with none has only what was expected. `attrs` has `notes`, and the fit's `cv_rmse_pct` and `nmbe_pct` on
        held-out months of the baseline.

    Raises:
        SettingsError: If a span is malformed, the two overlap, or the baseline does not cover the period's weather.
        NotEnoughHistoryError: If the baseline has under four weeks of readings, or the period has none.
    """
    if per not in get_args(Per):
        raise SettingsError(f"per must be period, month, day or interval, not {str(per)[:40]!r}.")
    settings = ForecastSettings.parse({"country": country, "seed": seed, "closures": closures, "exclude": exclude})
    return compare(meter, baseline, period, settings).table(per)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The period's intervals, in kWh."""

    edges: pd.DatetimeIndex
    timezone: str
    expected: np.ndarray
    paths: np.ndarray
    """What it might have used with nothing amiss: (intervals, draws)."""
    actual: np.ndarray
    """NaN where there is no sound reading."""
    process: DailyProcess
    notes: tuple[str, ...]

    @cached_property
    def fit(self) -> dict[str, float | None]:
        """The scores on held-out months of the baseline."""
        return _held_out_scores(self.process)

    def table(self, per: Per) -> pd.DataFrame:
        """The table of `expected`."""
        clock, is_read = self.edges[:-1].tz_convert(self.timezone), ~np.isnan(self.actual)
        keys = {
            "period": 0 * clock.year,
            "month": 12 * clock.year + clock.month,
            "day": clock.tz_localize(None).normalize(),
        }
        firsts = np.arange(len(clock)) if per == "interval" else np.unique(keys[per], return_index=True)[1]
        lengths, read = np.diff(firsts, append=len(clock)), np.add.reduceat(is_read, firsts, dtype=int)
        counts = is_read | np.repeat(read == 0, lengths)
        expected = np.add.reduceat(self.expected * counts, firsts)
        actual = np.where(read > 0, np.add.reduceat(np.nan_to_num(self.actual), firsts), np.nan)
        low, high = np.quantile(np.add.reduceat(self.paths * counts[:, None], firsts), [0.1, 0.9], axis=1)
        table = pd.DataFrame(
            {"start": self.edges[firsts], "end": self.edges[firsts + lengths], "expected_kwh": expected}
        )
        table = table.assign(q10=np.minimum(low, expected), q90=np.maximum(high, expected), actual_kwh=actual)
        table = table.assign(difference_kwh=actual - expected, read_pct=100 * read / lengths)
        table.attrs = {"notes": list(self.notes), **self.fit}
        return table

    def sums(self) -> tuple[float, float, np.ndarray]:
        """Over the intervals that were read: the energy used, that expected, and that of each path."""
        is_read = ~np.isnan(self.actual)
        return float(self.actual[is_read].sum()), float(self.expected[is_read].sum()), self.paths[is_read].sum(axis=0)


def compare(meter: Meter, baseline: str, period: str, settings: ForecastSettings) -> Comparison:
    """As `expected`. Of the settings, only the calendar and the seed count."""
    history = history_to_fit(meter, settings.model_copy(update={"horizon": "1d", "gap": "0h"}))
    is_baseline, targets, notes = _spans(meter, history, baseline, period)
    known = np.flatnonzero(is_baseline & ~np.isnan(history.scored))
    if len(known) < _FEWEST_DAYS * history.task.day_steps:
        raise NotEnoughHistoryError(
            f"The baseline {baseline} has {len(known) / history.task.day_steps:.0f} days of readings, and needs "
            f"{_FEWEST_DAYS}. {readings_span(meter)}."
        )
    weights = choose_weather(history, known, history.scored[known])
    layout = DayLayout(history, np.arange(len(history)))
    every = layout.days_with(weights)
    process = DailyProcess.of(every, layout.loads(is_baseline))
    if len(process.days) < _FEWEST_DAYS / 2:
        raise NotEnoughHistoryError(
            f"Most days of the baseline {baseline} lack over half their readings. Choose another."
        )

    rows, columns = layout.row[targets], layout.column[targets]
    days, rows = every.rows(np.arange(rows[0], rows[-1] + 1)), rows - rows[0]
    has_weather = ~np.isnan(days.weather).any(axis=1) | (process.days.weather.shape[1] == 0)
    if process.days.weather.shape[1]:
        first = int(np.flatnonzero(weights["mix"][:, 0])[0])
        name, values = history.task.known_ahead[first], history.known_ahead[:, first]
        _check_weather(process.days, days.rows(has_weather), values, name, known, targets)
        if not has_weather.all():
            notes.append(f"{name} is missing on {np.sum(~has_weather)} days of the period. They count as not read.")
    else:
        _check_seasons(process.days, days)
        lacking = "The weather covers too little of the baseline" if history.task.known_ahead else "There is no weather"
        notes.append(
            f"{lacking}, so a cold or a hot spell counts as a difference. Give it for both spans with --weather."
        )
    days = days.under(np.nan_to_num(days.weather))

    process, floor = process.learned(), 0 if process.loads.min() >= 0 else None
    means, draws = process.predict(days, [days.weather]), usual_draws(len(targets))
    paths = process.simulate(days, np.repeat(means, draws, axis=0), np.random.default_rng(settings.seed))
    hours = np.asarray(interval_hours(meter.load.index[targets], meter.step, meter.timezone))
    mean, paths = (np.clip(each[:, rows, columns], floor, None) * hours for each in (means, paths))
    paths += mean - paths.mean(axis=0)
    edges = meter.grid(1)[targets[0] : targets[-1] + 2]
    actual = np.where(has_weather[rows], history.scored[targets] * hours, np.nan)
    if (read := np.mean(~np.isnan(actual))) < 0.99:
        notes.append(f"Only {read:.0%} of the period has sound readings. Both sums are over those intervals alone.")
    return Comparison(edges, meter.timezone, mean[0], np.clip(paths.T, floor, None), actual, process, tuple(notes))


def _spans(meter: Meter, history: History, baseline: str, period: str) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Which readings are in the baseline, the period's positions, and any note."""
    before, (start, end) = span_times(baseline, meter.timezone), span_times(period, meter.timezone)
    is_baseline, targets = in_span(meter, *before), np.flatnonzero(in_span(meter, start, end))
    if is_baseline[targets].any():
        raise SettingsError(f"The baseline {baseline} and the period {period} overlap. Choose spans that do not.")
    if np.isnan(history.scored[targets]).all():
        raise NotEnoughHistoryError(f"The period {period} has no sound readings. {readings_span(meter)}.")
    if len(targets) > MOST_DAYS * history.task.day_steps:
        raise SettingsError(f"The period {period} is over three years long. Ask for a part of it at a time.")
    is_cut = start < meter.start or end > meter.end
    return (
        is_baseline,
        targets,
        [f"{readings_span(meter)}, so only that part of the period is judged."] if is_cut else [],
    )


def _check_weather(
    baseline: DayTable, period: DayTable, values: np.ndarray, name: str, known: np.ndarray, targets: np.ndarray
) -> None:
    """`values` are those of the first input, which is the temperature where there is one."""
    if (lacking := np.isnan(values[targets]).mean()) > _MOST_UNCOVERED:
        raise SettingsError(f"{name} is missing for {lacking:.0%} of the period. Give the period's weather too.")
    low, high, means = baseline.weather[:, 0].min(), baseline.weather[:, 0].max(), period.weather[:, 0]
    outside = np.mean(np.abs(means - means.clip(low, high)) > _MARGIN * (high - low))
    if outside > _MOST_UNCOVERED:
        ranges = (f"{np.nanmin(values[each]):.3g} to {np.nanmax(values[each]):.3g}" for each in (known, targets))
        raise SettingsError(
            f"The baseline does not cover the period's weather: its {name} runs from {next(ranges)}, and the period's "
            f"from {next(ranges)}, with {outside:.0%} of the days out of range. Choose a baseline with the same "
            "seasons, or a whole year."
        )


def _check_seasons(baseline: DayTable, period: DayTable) -> None:
    outside = np.mean(season_apart(period.number[:, None], baseline.number).min(axis=1) > _SEASON_DAYS)
    if outside > _MOST_UNCOVERED:
        raise SettingsError(
            f"The baseline does not cover the period's seasons: {outside:.0%} of the days are over {_SEASON_DAYS} days "
            "from its time of year, and there is no weather to go by. Choose a whole year, or give --weather."
        )


def _held_out_scores(process: DailyProcess) -> dict[str, float | None]:
    """Each month of the baseline is predicted from the others. A baseline within one month is halved."""
    days, predicted = process.days, np.empty(process.loads.shape)
    months = np.asarray(12 * days.dates.year + days.dates.month)
    if np.bincount(months - months[0]).max() > 0.75 * len(days):
        months = 2 * np.arange(len(days)) // len(days)
    for month in np.unique(months):
        others, held = months != month, days.rows(months == month)
        rest = DailyProcess(days.rows(others), process.loads[others], process.variances)
        predicted[~others] = rest.predict(held, [held.weather])[0]
    found = scores(process.loads, predicted)
    return {"cv_rmse_pct": found["cv_pct"], "nmbe_pct": found["nmbe_pct"]}


def last_whole_month(meter: Meter) -> str:
    month = meter.end.tz_convert(meter.timezone).tz_localize(None).to_period("M") - 1
    return f"{month.start_time.date()}..{month.end_time.date()}"


def period_named(period: str | None, meter: Meter) -> str:
    """A span as it is, or else the meter's last whole `month`, or its last seven whole days for `week`."""
    if period in (None, "month"):
        return last_whole_month(meter)
    today = meter.end.tz_convert(meter.timezone).date()
    return f"{today - 7 * DAY}..{today - DAY}" if period == "week" else str(period)


def year_before(period: str, timezone: str) -> str:
    """The 365 whole days that end where a period starts."""
    first = span_times(period, timezone)[0].tz_convert(timezone).date()
    return f"{first - 365 * DAY}..{first - DAY}"


def excess_alert(site: Site) -> str | None:
    """Check last month against `live.baseline`. An unusable baseline is reported, or silence would seem good news."""
    if (baseline := site.settings.live.baseline) is None:
        return None
    try:
        return excess_trouble(site.meter, baseline, site.settings.forecast)
    except EvoloadError as error:
        return f"The last whole month cannot be held against `live.baseline`. {error}"


def excess_trouble(meter: Meter, baseline: str, settings: ForecastSettings) -> str | None:
    """A sentence, if the last whole month used clearly more than its baseline leads one to expect."""
    period = last_whole_month(meter)
    if span_times(period, meter.timezone)[0] < span_times(baseline, meter.timezone)[1]:
        return None
    found = compare(meter, baseline, period, settings)
    actual, _, paths = found.sums()
    if np.mean(~np.isnan(found.actual)) < _LEAST_READ or np.mean(paths < actual) < _CLEARLY_OVER:
        return None
    low, high = np.quantile(paths, [0.1, 0.9])
    return (
        f"{found.edges[0].tz_convert(meter.timezone):%B %Y} used {actual:,.0f} kWh, where the baseline "
        f"{baseline} leads one to expect {low:,.0f} to {high:,.0f}. To see on which days, run "
        f"`evoload expected --period {period} --per day`."
    )
