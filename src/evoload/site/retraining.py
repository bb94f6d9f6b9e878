"""Making challengers from new readings, until one wins its contest.

The code that fits is imported where it is used, as every forecast imports this module with the `Site`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import ForecastSettings, Settings
from evoload.core.durations import DAY, is_inferred, parse_duration
from evoload.core.errors import SettingsError
from evoload.core.progress import Progress, silent
from evoload.features.history import excluded_readings
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.models.architecture import Architecture
from evoload.models.manifest import BlendRecord, NamedModelRecord
from evoload.models.model import Model
from evoload.site.contests import last_weeks, recent_contest
from evoload.site.delays import deliveries_in, serving_gap, with_serving_gap
from evoload.site.monitoring.drift import WATCHED_DAYS, MonitoredModel, meter_fault
from evoload.site.monitoring.error_record import ErrorRecord, record_of
from evoload.site.monitoring.thresholds import SHORT_DAYS
from evoload.site.outcomes import NotTrained
from evoload.site.promotion import CHAMPION, TAKEOVER_DAYS, Candidate, Decision, UseBaseline
from evoload.site.protocols import LAST_RETRAIN, SiteLedger

if TYPE_CHECKING:
    from evoload.site.lifecycle import Site

_LEAST_HOLDOUT_DAYS = 2
"""A contest on fewer days would be decided by one of them."""
_CHANGE_DAYS = 42
"""How far back a change of the site is looked for."""
_LEAST_REFERENCE_DAYS = 21
"""The errors of at least this many earlier days, where there are any, say what was normal before a change."""
_SEARCH_AFTER_DAYS = 7
"""A change must have lasted this long before a search can learn anything about it."""


@dataclass(frozen=True)
class _Review:
    """How the champion has fared lately."""

    meter: Meter
    errors: ErrorRecord
    changed: datetime | None
    """When the site changed, if it did."""
    limit: float
    """The RMSE in kW that counted as drift before any change."""


def challenge(
    site: "Site", progress: Progress = silent, edited: bool = False, population: Sequence[Architecture] = ()
) -> Decision | NotTrained:
    """Fit challengers on all but the latest readings, and have each considered on those. Nothing is recorded.

    Args:
        site: The readings, the champion and the rules.
        progress: Is told how the training goes.
        edited: Whether the settings have changed, so that a model fitted anew with them is tried first.
        population: Where a search begins, unless the last retrain left a population.

    Returns:
        The decision on the first that wins, or else on the last.
    """
    champion = monitored_champion(site)
    version, manifest = site.registry.serving()[1], champion.model.manifest
    if new_gap(site) is not None or site.champion_is_void:
        return replace_champion(site, progress)
    if fault := meter_fault(site.meter):
        return NotTrained(version, fault)
    last = site.ledger.recall(LAST_RETRAIN)
    if last and last["population"] and datetime.fromisoformat(last["until"]) >= manifest.fitted_until:
        population = [Architecture.model_validate(each) for each in last["population"]]

    review = _review(champion, site.meter, site.settings)
    meter, day = review.meter, manifest.task.day_steps
    sound = np.flatnonzero((meter.flags == GOOD) & ~excluded_readings(meter, manifest.task))
    new = sound[sound >= meter.position(manifest.fitted_until)]
    needed = _LEAST_HOLDOUT_DAYS * day + day // 2
    if len(new) < needed:
        reason = f"There are {len(new) / day:.1f} days of sound new readings, and a retrain needs {needed / day:g}."
        return NotTrained(version, reason)
    since_change = np.sum(new >= meter.position(review.changed)) if review.changed else len(new)
    longest = max(parse_duration(site.settings.retrain.holdout) // meter.step, 1)
    start = int(new[-min(max(since_change // 2, _LEAST_HOLDOUT_DAYS * day), longest)])

    results: dict[str, str] = {}
    days = f"the last {(len(meter) - start) / day:.3g} days"
    for name, candidate in _challengers(champion.model, review, start, site.settings, progress, edited, population):
        decision = site.consider(candidate)
        has_won = decision.won and decision.displaced is None  # a baseline takes over only once all have lost
        results[name] = f"The {name} {'won' if has_won else 'lost'} on {days}: {decision.reason}."
        if has_won:
            break
    return decision.with_reason(" ".join(results.values()))


def _challengers(
    champion: Model,
    review: _Review,
    start: int,
    settings: Settings,
    progress: Progress,
    edited: bool,
    population: Sequence[Architecture],
) -> Iterator[tuple[str, Candidate]]:
    """What a retrain tries, in order, and what each is called. The next is fitted only if the one before has lost."""
    from evoload.training.fitting import Search, WarmStart, fit_model

    meter, changed = review.meter, review.changed
    past, weeks = meter.head(start), last_weeks(meter, champion)
    settings = _for_the_task_of(champion, settings)

    def candidate(model: Model, method: str, population: Sequence[Architecture]) -> Candidate:
        record = review.errors.before(past.end).followed_by(record_of(model, meter, past.end, meter.end))
        contest = recent_contest(meter, model, champion, start)
        return Candidate(model, model, method, contest, record, tuple(population), weeks)

    if edited:
        model = fit_model(past, settings, progress)
        found = population_of(model)
        yield "model with the edited settings", candidate(model, "search" if found else "refit", found or population)

    is_blend = isinstance(champion.manifest.forecaster, BlendRecord)
    is_named = isinstance(champion.manifest.forecaster, NamedModelRecord)
    if not champion.manifest.baseline:
        method = "warm start" if is_blend else "refit"
        model = fit_model(past, settings, progress, start_from=WarmStart(champion, changed))
        yield method, (tried := candidate(model, method, population))
        if is_blend and changed is not None and past.end - changed > DAY:  # the change may have passed
            model = fit_model(past, settings, progress, start_from=WarmStart(champion))
            yield method, candidate(model, method, population)
        if is_named or not settings.retrain.search_again or not _is_failing(review, tried):
            return

    if is_blend:  # whatever params.yaml has come to name: that model has had its own try
        settings = settings.model_copy(update={"model": ModelSpec()})
    if population:  # an evolved population needs half the generations
        generations = -(-settings.search_budget.generations // 2)
        settings = settings.model_copy(
            update={"search": settings.search.model_copy(update={"generations": generations})}
        )
    model = fit_model(past, settings, progress, start_from=Search(population, champion=champion))
    population = population_of(model) or population
    if changed is not None and model.manifest.members:
        model = fit_model(past, settings, progress, start_from=WarmStart(model, changed))
    method = "refit" if isinstance(model.manifest.forecaster, NamedModelRecord) else "search"
    yield method, candidate(model, method, population)


def _is_failing(review: _Review, tried: Candidate) -> bool:
    """Whether the champion is still in drift a week after a change, or behind a baseline both lately and for weeks."""
    latest, weeks = tried.contest, tried.weeks
    assert latest is not None and weeks is not None
    is_lasting = review.changed is not None and review.meter.end - review.changed >= _SEARCH_AFTER_DAYS * DAY
    if is_lasting and latest.rmse(CHAMPION) > review.limit:
        return True
    return all(each.rmse(CHAMPION) > each.rmse(weeks.best_baseline) for each in (weeks, latest))


def replace_champion(site: "Site", progress: Progress = silent) -> Decision | NotTrained:
    """Fit a model anew, for the task and the gap that the site has now. It needs no new readings.

    A champion of the same step and horizon can still forecast, so it takes part in the contest, at the new gap.
    """
    from evoload.training.fitting import Refit, fit_model

    meter = site.meter
    champion, version = site.registry.serving()
    if fault := meter_fault(meter):
        return NotTrained(version, fault)
    fitted_for = None if version is None else champion.manifest.task.gap
    settings = with_serving_gap(site.settings, meter, deliveries_in(site.ledger), fitted_for)
    task = task_for(meter, settings.forecast)
    held_out = max(parse_duration(settings.retrain.holdout) // task.step, 2 * task.horizon_steps)
    past = meter.head(len(meter) - min(held_out, len(meter) // 4))
    model = fit_model(past, settings, progress)

    rival, weeks = site.rival_of(model), None
    if rival is not None and meter.end - rival.manifest.fitted_until >= TAKEOVER_DAYS * DAY:
        weeks = last_weeks(meter, rival)
    if rival is not None and rival.manifest.fitted_until > past.end:  # it has seen the readings that would judge it
        rival = fit_model(past, settings, progress, start_from=Refit(rival))
    contest = recent_contest(meter, model, rival, len(past))
    record, population = record_of(model, meter, past.end, meter.end), population_of(model)
    method = "baseline" if model.manifest.baseline else "search" if population else "refit"
    # The champion is being replaced because its readings were withdrawn, and not because it forecast badly. So its
    # successor serves even if a baseline happens to win the short holdout.
    on_trust = site.champion_is_void and not champion.manifest.baseline
    decision = site.consider(Candidate(model, model, method, contest, record, population, weeks, on_trust))
    days = f"the last {(meter.end - past.end) / DAY:.3g} days"
    why = "No champion is made for the readings and the task as they are now."
    if site.champion_is_void:
        why = "The champion was fitted on readings that are void."
    return decision.with_reason(f"{why} On {days}, {decision.reason}.")


def baseline_in_place_of(loser: Candidate, verdict: UseBaseline, meter: Meter, settings: Settings) -> Candidate:
    """The baseline that has won a contest, fitted for the loser's task and on the same readings."""
    from evoload.training.fitting import Baseline, Refit, fit_model

    meter, settings = loser.model.prepare(meter)[0], _for_the_task_of(loser.model, settings)
    past = meter.until(loser.evaluated.manifest.fitted_until)
    evaluated = fit_model(past, settings, start_from=Baseline(verdict.reason, verdict.name))
    model = fit_model(meter, settings, start_from=Refit(evaluated)) if loser.is_refitted else evaluated
    # A baseline learns nothing from its readings, so its errors on them are as good a record as any.
    record = record_of(evaluated, meter, min(past.end, meter.end - 2 * WATCHED_DAYS * DAY), meter.end)
    return replace(loser, model=model, evaluated=evaluated, method="baseline", record=record)


def new_gap(site: "Site") -> timedelta | None:
    """The gap at which the site is served, if `forecast.gap` is `auto` and the champion is fitted for another."""
    if not is_inferred(site.settings.forecast.gap):
        return None
    fitted_for = site.registry.serving()[0].manifest.task.gap
    with suppress(SettingsError):  # a task that does not suit the meter is an alert of its own
        gap = serving_gap(site.meter, site.settings, deliveries_in(site.ledger), fitted_for)
        return None if gap == fitted_for else gap
    return None


def note_retrain(ledger: SiteLedger, until: datetime, population: Sequence[Architecture]) -> None:
    """Remember the end of a retrain's readings, and where its search ended, whether or not its model won."""
    networks = [each.model_dump(mode="json") for each in population]
    now = datetime.now(UTC).isoformat()
    ledger.remember({LAST_RETRAIN: {"until": until.isoformat(), "time": now, "population": networks}})


def monitored_champion(site: "Site") -> MonitoredModel:
    """The champion, the errors to expect of it, and the time from which its live errors count."""
    model = site.registry.serving()[0]
    since = model.manifest.fitted_until
    if last := site.ledger.recall(LAST_RETRAIN):
        retrained = datetime.fromisoformat(last["until"])
        # A retrain does not count if its readings have been taken back since.
        tried = datetime.fromisoformat(last["time"]) if "time" in last else retrained
        is_void = any(each.at > tried and each.start < retrained for each in site.meter.withdrawals)
        if retrained <= site.meter.end and not is_void:
            since = max(since, retrained)
    return MonitoredModel(model, site.registry.errors(site.meter).without(site.meter.withdrawals), since)


def _review(champion: MonitoredModel, meter: Meter, settings: Settings) -> _Review:
    model, unseen = champion.model, champion.model.manifest.fitted_until
    meter = model.prepare(meter)[0]
    lately = meter.end - _CHANGE_DAYS * DAY
    errors = champion.record.followed_by(record_of(model, meter, unseen, meter.end))
    before_serving = min(_LEAST_REFERENCE_DAYS, len(errors.before(champion.since).days))
    normal_days = max(len(errors.before(lately).days), before_serving)
    limits = champion.thresholds(errors.days[:normal_days], settings.drift)
    return _Review(meter, errors, limits.start_of_change(errors.days[normal_days:]), limits.rmse[SHORT_DAYS])


def _for_the_task_of(model: Model, settings: Settings) -> Settings:
    """The settings with a model's own horizon, gap and calendar, whatever params.yaml has come to say."""
    own = model.manifest.task
    task = {"horizon": own.horizon, "gap": own.gap, "country": own.country or "none", "closures": own.closures}
    return settings.model_copy(update={"forecast": ForecastSettings.parse(settings.forecast.model_dump() | task)})


def population_of(model: Model) -> tuple[Architecture, ...]:
    return tuple(model.search.population) if model.search else ()
