"""Making a challenger from new readings, and holding its contest with the champion and the baselines.

The code that fits is imported where it is used, as every forecast imports this module with the `Site`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import ForecastSettings, Settings
from evoload.core.durations import DAY, parse_duration
from evoload.core.progress import Progress
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import Scores
from evoload.features.history import build_history, excluded_readings
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.meter.quality import GOOD, find_flags
from evoload.models.architecture import Architecture
from evoload.models.manifest import FORMAT_VERSION
from evoload.models.model import Model
from evoload.site.monitoring.drift import WATCHED_DAYS, MonitoredModel, meter_fault
from evoload.site.monitoring.error_record import ErrorRecord, record_of
from evoload.site.monitoring.outliers import without_outlier_day
from evoload.site.monitoring.thresholds import SHORT_DAYS, Thresholds
from evoload.site.outcomes import Keep, Promote, UseBaseline
from evoload.site.promotion import (
    CHAMPION,
    TAKEOVER_DAYS,
    baseline_takes_over,
    decide_refitted,
    decide_retrained,
    last_weeks,
    recent_contest,
)

_LEAST_HOLDOUT_DAYS = 2
_CHANGE_DAYS, _LEAST_EARLIER_DAYS = 42, 21
_SEARCH_AFTER_DAYS = 7
"""A change must have lasted this long before a search can learn anything about it."""


@dataclass(frozen=True)
class Challenge:
    model: Model | None
    """The challenger, exactly as it was scored. None if nothing was trained."""
    won: bool
    reason: str
    scores: dict[str, Scores] = field(default_factory=dict)
    """On the holdout: the challenger under its name, `champion`, and the baselines."""
    record: ErrorRecord = field(default_factory=ErrorRecord)
    """The challenger's errors on the holdout, after those of the champions before it."""
    population: tuple[Architecture, ...] = ()
    """What the next search starts from."""
    method: str = "none"
    """`warm start`, `refit`, `search`, `baseline`, `late model` or `none`."""


def challenge(
    monitored: MonitoredModel,
    meter: Meter,
    settings: Settings,
    progress: Progress,
    population: Sequence[Architecture] = (),
    edited: bool = False,
) -> Challenge:
    """Fit a challenger on all but the latest readings, and judge it on those.

    A warm start comes first. A search follows only if that loses while the champion is failing. If that loses too, a
    baseline that has clearly beaten the champion for weeks takes over. A named model is refitted, and has no search.
    Where the settings have been `edited`, a model fitted anew with them comes before all that.
    """
    from evoload.training.fitting import fit_with
    from evoload.training.named import refit_named
    from evoload.training.steps import baseline_model
    from evoload.training.warm_start import warm_start

    champion, population = monitored.model, tuple(population)
    if fault := meter_fault(meter):
        return Challenge(None, False, fault, population=population)
    meter, changed, errors, limits = _study(monitored, champion.prepare(meter)[0], settings)
    task, unseen = champion.manifest.task, meter.position(champion.manifest.fitted_until)
    sound = np.flatnonzero((find_flags(meter) == GOOD) & ~excluded_readings(meter, task))
    new, least = sound[sound >= unseen], _LEAST_HOLDOUT_DAYS * task.day_steps
    if len(new) < least + task.day_steps // 2:
        needed = (least + task.day_steps // 2) / task.day_steps
        reason = (
            f"There are {len(new) / task.day_steps:.1f} days of sound new readings, and a retrain needs {needed:g}."
        )
        return Challenge(None, False, reason, population=population)

    fresh = np.sum(new >= meter.position(changed)) if changed else len(new)
    most = max(parse_duration(settings.retrain.holdout) // task.step, 1)
    start = int(new[-min(max(fresh // 2, least), most)])
    past, spec, settings = meter.head(start), settings.model, _for_the_task_of(champion, settings)

    def contest(model: Model, method: str) -> Challenge:
        backtest = recent_contest(meter, model, champion, start)
        verdict = decide_retrained(backtest, model.name, settings.promotion)
        won = isinstance(verdict, Promote)
        days = f"the last {(len(meter) - start) / task.day_steps:.3g} days"
        reason = f"The {method} {'won' if won else 'lost'} on {days}: {verdict.reason}."
        record = errors.before(past.end).followed_by(record_of(model, meter, past.end, meter.end))
        return Challenge(model, won, reason, _finite_scores(backtest), record, tuple(population), method)

    if edited:
        anew = fit_with(past, settings.model_copy(update={"model": spec}), progress)
        found_anew = tuple(anew.search.population) if anew.search else population
        if (tried := contest(anew, "model with the edited settings")).won:
            return replace(tried, population=found_anew, method="search" if anew.search else "refit")
        rest = challenge(monitored, meter, settings, progress, population)
        return replace(rest, reason=f"{tried.reason} {rest.reason}")
    outcome, named = None, champion.manifest.named is not None
    if named:
        outcome = contest(refit_named(champion.manifest, past, settings, progress), "refit")
        if outcome.won:
            return outcome
    elif not champion.manifest.baseline:
        outcome = contest(warm_start(champion, past, settings, progress, changed), "warm start")
        if not outcome.won and changed is not None and past.end - changed > DAY:  # the change may have passed
            outcome = contest(warm_start(champion, past, settings, progress), "warm start")
        if outcome.won:
            return outcome
    weeks = last_weeks(meter, champion)
    latest = recent_contest(meter, None, champion, start)
    takeover = baseline_takes_over(weeks, latest, settings.promotion)
    lasting = changed is not None and meter.end - changed >= _SEARCH_AFTER_DAYS * DAY
    drifted = lasting and latest.rmse(CHAMPION) > limits.rmse[SHORT_DAYS]
    failing = drifted or all(each.rmse(CHAMPION) > each.rmse(weeks.best_baseline) for each in (weeks, latest))
    if outcome is None or (failing and settings.retrain.search_again and not named):
        found = fit_with(
            past, _shorter(settings) if population else settings, progress, population or _networks_of(champion)
        )
        population = tuple(found.search.population) if found.search else population
        if changed is not None and found.manifest.members:
            found = warm_start(found, past, settings, progress, changed)
        outcome = contest(found, "refit" if found.manifest.named else "search")
    if outcome.won or not takeover.passed:
        return outcome
    model = baseline_model(past, settings, takeover.reason, weeks.best_baseline)
    record = record_of(model, meter, meter.end - 2 * WATCHED_DAYS * DAY, meter.end)
    reason = f"The {model.name} baseline takes over, because {takeover.reason}, and no challenger won."
    return replace(
        outcome, model=model, won=True, reason=reason, scores=weeks.scores(), record=record, method="baseline"
    )


def replacement(meter: Meter, settings: Settings, progress: Progress, champion: Model | None = None) -> Challenge:
    """A model for another task than the champion's. It must beat the baselines on the latest readings, or one serves.

    A champion of the same step and horizon can still forecast, so it takes part, at the new task's gap.
    """
    from evoload.training.fitting import fit_with
    from evoload.training.steps import baseline_model
    from evoload.training.warm_start import warm_start

    if fault := meter_fault(meter):
        return Challenge(None, False, fault)
    task = task_for(meter, settings.forecast)
    if champion is not None and not champion.manifest.task.same_output(task):
        champion = None
    held_out = max(parse_duration(settings.retrain.holdout) // task.step, 2 * task.horizon_steps)
    start = len(meter) - min(held_out, len(meter) // 4)
    past = meter.head(start)
    model = fit_with(past, settings, progress)
    population = tuple(model.search.population) if model.search else ()
    rival = champion
    if champion is not None and champion.manifest.fitted_until > past.end:  # it has seen the readings that judge it
        rival = warm_start(champion, past, settings, progress, keep_weights=False)
    backtest = recent_contest(meter, model, rival, start)
    verdict = decide_refitted(backtest, model, champion, settings.promotion, meter.end)
    days = f"the last {(len(meter) - start) / task.day_steps:.3g} days"
    if (
        isinstance(verdict, UseBaseline)
        and champion is not None
        and not _loses_for_weeks(champion, meter, backtest, settings)
    ):
        verdict = Keep(verdict.reason)
    if isinstance(verdict, UseBaseline):
        verdict = Promote(f"the model fitted anew did not earn its place: {verdict.reason}")
        model = baseline_model(past, settings, f"on {days} {verdict.reason}", backtest.best_baseline)
    record = record_of(model, meter, past.end, meter.end)
    method = "baseline" if model.name in ALL_BASELINES else "search" if population else "refit"
    reason = f"No champion is made for the readings and the task as they are now. On {days}, {verdict.reason}."
    return Challenge(model, isinstance(verdict, Promote), reason, _finite_scores(backtest), record, population, method)


def _loses_for_weeks(champion: Model, meter: Meter, latest: Backtest, settings: Settings) -> bool:
    """One week, such as a holiday's, is too little to put a baseline in the champion's place."""
    if meter.end - champion.manifest.fitted_until < TAKEOVER_DAYS * DAY:
        return False
    return baseline_takes_over(last_weeks(meter, champion), latest, settings.promotion).passed


def with_late_forecasts(monitored: MonitoredModel, meter: Meter, settings: Settings, lost: Challenge) -> Challenge:
    """Where no challenger has won: the champion itself, with the late model that it was saved without.

    Its forecasts at the usual gap stay as they are, so it needs no new readings to be judged on.
    """
    from evoload.training.steps import with_late_model

    manifest = monitored.model.manifest
    seen = monitored.model.prepare(meter)[0].until(manifest.fitted_until)
    if meter_fault(meter) or seen.load.count() < manifest.task.day_steps:
        return lost
    current = manifest.model_copy(update={"format_version": FORMAT_VERSION})
    model = with_late_model(current, monitored.model.files, build_history(seen, manifest.task, True), settings)
    reason = f"{lost.reason} The champion gains a late model, and now forecasts from late readings."
    scores = lost.scores | {model.name: lost.scores.get(CHAMPION) or manifest.validation[model.name]}
    return Challenge(model, True, reason, scores, monitored.record, lost.population, "late model")


def _study(
    monitored: MonitoredModel, meter: Meter, settings: Settings
) -> tuple[Meter, datetime | None, ErrorRecord, Thresholds]:
    """The meter without a corrupted day, when the site changed, the champion's errors, and their earlier limits."""
    champion, lately = monitored.model, meter.end - _CHANGE_DAYS * DAY
    unseen = champion.manifest.fitted_until
    errors = monitored.record.followed_by(record_of(champion, meter, unseen, meter.end))
    count = max(len(errors.before(lately).days), min(_LEAST_EARLIER_DAYS, len(errors.before(monitored.since).days)))
    limits = monitored.thresholds(errors.days[:count], settings.drift)
    if (cleaned := without_outlier_day(champion, meter, max(unseen, lately), limits)) is not meter:
        errors = errors.before(unseen).followed_by(record_of(champion, cleaned, unseen, meter.end))
    return cleaned, limits.start_of_change(errors.days[count:]), errors, limits


def _for_the_task_of(champion: Model, settings: Settings) -> Settings:
    """A challenger must forecast what the champion does, whatever params.yaml has come to say."""
    own = champion.manifest.task
    task = {"horizon": own.horizon, "gap": own.gap, "country": own.country or "none", "closures": own.closures}
    forecast = ForecastSettings.parse(settings.forecast.model_dump() | task)
    model = ModelSpec() if champion.manifest.members else settings.model
    return settings.model_copy(update={"forecast": forecast, "model": model})


def _shorter(settings: Settings) -> Settings:
    """A search that begins with an evolved population gets half the generations."""
    search = settings.search.model_copy(update={"generations": -(-settings.search_budget.generations // 2)})
    return settings.model_copy(update={"search": search})


def _networks_of(model: Model) -> list[Architecture]:
    return [member.architecture for member in model.manifest.members if member.architecture is not None]


def _finite_scores(backtest: Backtest) -> dict[str, Scores]:
    return {
        name: {key: value if value is not None and np.isfinite(value) else None for key, value in scores.items()}
        for name, scores in backtest.scores().items()
    }
