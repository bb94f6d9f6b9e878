"""A forecast with inputs changed, beside the forecast with nothing changed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.analysis.whatif.changes import Change, Closure, read_settings
from evoload.analysis.whatif.comparison import WhatIf
from evoload.analysis.whatif.experience import few_days_off, out_of_range
from evoload.core.errors import IncompatibleModelError, NotEnoughHistoryError, SettingsError
from evoload.core.wording import listed
from evoload.evaluation.quantiles import LEVELS
from evoload.features.history import History
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows, whole_horizon
from evoload.meter.grid import Moment, to_utc
from evoload.meter.meter import Meter
from evoload.meter.reading.vocabulary import WEATHER
from evoload.models.fallback import input_is_broken
from evoload.models.manifest import BlendRecord, LongRangeRecord, NamedModelRecord
from evoload.models.model import Model
from evoload.models.period import local
from evoload.models.scenarios import LongRange


def what_if(model: Model, meter: Meter, *settings: str, at: Moment | None = None) -> WhatIf:
    """Forecast with inputs changed, beside the forecast with nothing changed.

    Args:
        model: A model that uses the inputs to be changed.
        meter: The readings so far.
        *settings: The changes, such as `temperature+=5`, `setpoint=21` or `closed=2024-08-15`.
        at: Start then, from the readings before it; by default at the meter's end. The model's usual gap lies between.

    Returns:
        Both forecasts, and how they differ in energy and in peak.

    Raises:
        SettingsError: If a setting is malformed, or names an unknown input or a day outside the horizon.
        IncompatibleModelError: If an input is set for a baseline, or the meter lacks the input or has another step.
        NotEnoughHistoryError: If the start has under a day of readings before it, or follows a dead or stuck meter.

    Examples:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
        >>> heat = times.day * 7 % 11
        >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + 2 * heat, "temperature": heat}))
        >>> model = evoload.fit(meter.until("2024-01-28"), model="ridge", workers=1)
        >>> evoload.what_if(model, meter, "temperature+=1", at="2024-01-28").peak_kw["difference"] > 0
        True
    """
    task = model.manifest.task
    changes = read_settings(settings, meter, _inputs_of(model))
    inputs = [each for each in changes if isinstance(each, Change)]
    if inputs and model.manifest.baseline:
        raise IncompatibleModelError(
            f"The model is {model.manifest.describe()}, which uses past load alone, so only a closure can change it. "
            + " ".join([*model.notes, "Fit on more history."])
        )
    known, history = model.prepare(_known_at(meter, task, at))
    stamps = task.horizon_after(known)
    if input_is_broken(_window(history)).any():
        raise NotEnoughHistoryError(
            f"The meter was dead, stuck or silent before {local(stamps[0], task)}, so the forecast repeats earlier "
            "readings whatever the inputs are. Start from a time when it worked, with --at."
        )
    history, assumed = _with_inputs_ahead(model, history, inputs)
    meanings, closed = {}, history
    for change in changes:
        if isinstance(change, Closure):
            closed, meanings[change.setting] = _with_closure(change, closed, stamps)
        else:
            suffix = ", in the readings up to the start" if change.name in task.sensors else ""
            meanings[change.setting] = change.describe() + suffix
    unchanged = model.predict(known, history)
    table = (unchanged if closed is history else model.predict(known, closed)).table()
    figures = ["forecast", *LEVELS]
    table[figures] = table[figures].add(_effect_of(inputs, model, closed), axis=0).clip(lower=model.manifest.floor)
    difference = table["forecast"].to_numpy() - unchanged.mean
    notes = [*_assumption_notes(known, task, assumed), *_input_notes(inputs, task)]
    if not difference.any():
        notes.append("The model's forecast does not move with these settings. That does not show that the load won't.")
    if stamps[0] < model.manifest.fitted_until:
        notes.append(f"The model was fitted on readings up to {local(model.manifest.fitted_until, task)}, these too.")
    changed = _with_changes(inputs, _with_last_year(history) if task.is_long_range else history)
    warnings = [out_of_range(each, model, meter, changed) for each in inputs]
    if len(inputs) < len(changes):
        warnings.append(few_days_off(model, history))
    return WhatIf(
        table=table.assign(unchanged=unchanged.mean, difference=difference),
        hours=unchanged.hours,
        timezone=task.timezone,
        settings=meanings,
        assumed=assumed,
        warnings=tuple(filter(None, warnings)),
        notes=(*notes, *unchanged.notes, *model.notes),
    )


def check_question(meter: Meter, task: ForecastTask, settings: Sequence[str], at: Moment | None) -> None:
    """Raise what can be raised without a model, so that a slip of the hand does not cost a fit."""
    stamps = task.horizon_after(_known_at(meter, task, at))
    for each in read_settings(settings, meter, task.known_ahead + task.sensors):
        if isinstance(each, Closure):
            _closed_rows(each, stamps, task)


def _inputs_of(model: Model) -> tuple[str, ...]:
    task = model.manifest.task
    match model.manifest.forecaster:
        case LongRangeRecord():
            return task.known_ahead
        case NamedModelRecord(named=named):
            return named.table.weather + named.table.sensors if named.table else ()
    return task.known_ahead + task.sensors


def _window(history: History) -> Windows:
    return whole_horizon(history, np.array([len(history) + history.task.gap_steps]))


def _effect_of(changes: list[Change], model: Model, history: History) -> np.ndarray:
    """In kW. It comes from the fitted forecaster alone, as only that has learned what these inputs do here."""
    task, window = history.task, _window(history)
    if not changes:
        return np.zeros(task.horizon_steps)
    fitted = model.manifest.forecaster.load(model.files, model.manifest.floor)
    if not isinstance(fitted, LongRange):
        return (fitted.predict(_window(_with_changes(changes, history))) - fitted.predict(window))[0]
    # The settings apply to each past year's weather, as well as to what is known.
    added, held = np.zeros(len(task.known_ahead)), np.full(len(task.known_ahead), np.nan)
    for each in changes:
        (added if each.relative else held)[task.known_ahead.index(each.name)] = each.amount
    return (replace(fitted, added=added, held=held).predict(window) - fitted.predict(window))[0]


def _input_notes(changes: list[Change], task: ForecastTask) -> list[str]:
    names, notes = [each.name for each in changes], []
    if sensors := [name for name in names if name in task.sensors]:
        notes.append(
            f"{listed(sensors)}: known only afterwards, so it is the readings up to the start that are changed, while "
            "the load beside them stays. That can hide most of an effect. For a value that you plan, such as a set "
            "point, fit a model with --known-ahead."
        )
    stations = [name for name in task.known_ahead if WEATHER["temperature"](name)]
    left = [name for name in stations if name not in names]
    if left and left != stations:
        notes.append(f"{listed(left)}: not changed. For warmer or colder weather, set each station's temperature.")
    return notes


def _with_last_year(history: History) -> History:
    """Last year's inputs where there are none, to check a setting against the range that the model has seen."""
    earlier = pd.DataFrame(history.known_ahead).shift(365 * history.task.day_steps).to_numpy()
    return replace(history, known_ahead=np.where(np.isnan(history.known_ahead), earlier, history.known_ahead))


def _known_at(meter: Meter, task: ForecastTask, at: Moment | None) -> Meter:
    if at is None:
        return meter
    moment = to_utc(at, task.timezone)
    known = meter.until(moment - task.gap)
    if moment - task.gap > meter.end or known.load.count() * meter.step < task.day_steps * task.step:
        raise NotEnoughHistoryError(
            f"A what-if from {local(moment, task)} needs a day of readings just before it. They run from "
            f"{local(meter.start, task)} to {local(meter.end, task)}: choose a time in there."
        )
    return known


def _with_inputs_ahead(model: Model, history: History, changes: list[Change]) -> tuple[History, tuple[str, ...]]:
    """Fill the horizon's missing inputs from the days before, and name them.

    Otherwise the no-weather model would serve one side or both. A long range has the weather of earlier years.
    """
    record = model.manifest.forecaster
    if isinstance(record, LongRangeRecord):
        return history, ()
    task, names = history.task, [each.name for each in changes]
    ahead = not set(names).isdisjoint(task.known_ahead)
    needed = set(names)
    if ahead and isinstance(record, BlendRecord) and record.no_weather_model:
        needed.update(task.known_ahead[:1])  # it decides whether the no-weather model serves
    columns = zip(task.known_ahead + task.sensors, [*history.known_ahead.T, *history.sensors.T], strict=True)
    if absent := [name for name, values in columns if name in needed and np.isnan(values[: len(history)]).all()]:
        raise IncompatibleModelError(
            f"The readings have no {listed(absent)} to start from. Give it with --weather, --known-ahead or --sensors."
        )
    if not ahead:
        return history, ()
    values, origin = history.known_ahead.copy(), len(history)
    horizon = slice(origin + task.gap_steps, history.horizon_end)
    filled = np.isnan(values[horizon]) & ~np.isnan(history.known_ahead_filled[horizon])
    values[origin:] = history.known_ahead_filled[origin:]
    return replace(history, known_ahead=values), tuple(np.array(task.known_ahead)[filled.any(axis=0)].tolist())


def _assumption_notes(known: Meter, task: ForecastTask, assumed: tuple[str, ...]) -> list[str]:
    if not assumed:
        return []
    last = min(known.known_ahead[name].loc[: task.horizon_after(known)[-1]].last_valid_index() for name in assumed)
    return [
        f"{listed(assumed)}: missing for some or all of the horizon (the last value is at {local(last, task)}), so "
        "both sides repeat the days before, and `unchanged` is not what `evoload forecast` gives. The intervals take "
        "those values as true. Give a forecast of them with --weather."
    ]


def _with_closure(closure: Closure, history: History, stamps: pd.DatetimeIndex) -> tuple[History, str]:
    """The history with the site closed, and what that means. Hours before the start stay open, as they were read."""
    task, calendar = history.task, history.calendar
    rows, closing = _closed_rows(closure, stamps, task), np.zeros(len(calendar.closed), bool)
    closing[len(history) + task.leads] = rows
    days = ", ".join(dict.fromkeys(stamps[rows].tz_convert(task.timezone).strftime("%a %Y-%m-%d")))
    meaning = f"the site is closed on {days}" + (" (off already)" if (history.off[closing] == 1).all() else "")
    calendar = replace(calendar, holiday=np.maximum(calendar.holiday, closing), closed=calendar.closed | closing)
    return replace(history, calendar=calendar), meaning


def _with_changes(changes: list[Change], history: History) -> History:
    task, ahead, sensors = history.task, history.known_ahead.copy(), history.sensors.copy()
    for change in changes:
        if change.name in task.known_ahead:
            at = len(history) + task.leads, task.known_ahead.index(change.name)
            ahead[at] = change.apply(ahead[at])
        else:  # all of a sensor's readings, so that the model sees no sudden jump
            column = task.sensors.index(change.name)
            sensors[:, column] = change.apply(sensors[:, column])
    return replace(history, known_ahead=ahead, sensors=sensors)


def _closed_rows(closure: Closure, stamps: pd.DatetimeIndex, task: ForecastTask) -> np.ndarray:
    days = pd.Index(stamps.tz_convert(task.timezone).date)
    if not (rows := np.asarray(days.isin(closure.days))).any():
        span = " to ".join(dict.fromkeys([str(days[0]), str(days[-1])]))
        raise SettingsError(
            f"{closure.setting!r} is outside the forecast, which covers {span}. Choose such a day, or use --at."
        )
    return rows
