"""History played day by day through a site's lifecycle, on a simulated clock, under three policies of retraining."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import pandas as pd
from pydantic import BaseModel

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.core.progress import Progress, silent
from evoload.evaluation.metrics import rmse
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.meter.grid import Moment
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.fallback import weather_notes
from evoload.models.model import Model
from evoload.site.contests import contest
from evoload.site.delays import Deliveries, serving_gap, with_gap
from evoload.site.lifecycle import Site
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.site.monitoring.drift import MonitoredModel
from evoload.site.monitoring.error_record import (
    baseline_rmse,
    reconstruct_forecasts,
    record_of,
    scored_rows,
)
from evoload.site.promotion import Candidate
from evoload.site.retraining import monitored_champion, note_retrain, population_of
from evoload.training.fitting import Refit, check_settings, fit_model

Policy = Literal["never", "weekly", "drift"]
POLICIES: tuple[Policy, ...] = ("never", "weekly", "drift")

_HELD_SHARE, _HELD_MOST_DAYS, _HELD_FIT_DAYS = 0.25, 56, 42
"""The first champion's errors are taken on this share of its readings: 56 days at most, and leaving 42 to fit on."""
_QUIET_SECONDS = 10
"""A retrain that ends sooner shows no progress."""
_STRETCH_DAYS = 28
"""So many days are forecast in one backtest, which is much quicker than one a day."""


class RetrainAttempt(BaseModel):
    """One retrain."""

    at: datetime
    trigger: str
    method: str
    promoted: bool
    reason: str


class PolicyResult(BaseModel):
    """What one policy did. `rmse` is in kW."""

    rmse: float
    retrains: int
    promotions: int
    alarms: int
    decisions: list[RetrainAttempt]


class Replay(BaseModel):
    """The policies and the baselines are scored on the same forecasts of the same sound readings."""

    start: datetime
    end: datetime
    model: str
    never: PolicyResult
    weekly: PolicyResult
    drift: PolicyResult
    baselines: dict[str, float]
    notes: list[str]


@dataclass(frozen=True)
class FirstChampion:
    """The champion that every policy begins with."""

    monitored: MonitoredModel
    """The champion, with the errors to expect of it."""
    population: tuple[Architecture, ...] = ()


def replay(meter: Meter, start: Moment, settings: Settings, progress: Progress = silent) -> Replay:
    """Fit once on the readings before `start`, and play the rest. The gap is the same throughout."""
    check_settings(settings)
    settings = with_gap(settings, serving_gap(meter, settings, Deliveries()))
    past, gap = meter.until(start), task_for(meter, settings.forecast).gap_steps
    if past.load.count() == 0 or meter.load.iloc[len(past) + gap :].count() < DAY // meter.step:
        raise NotEnoughHistoryError(
            "A replay needs readings before its start to fit on, and a day of them after it and any gap. "
            f"Choose a start well inside {meter.start.isoformat()} to {meter.end.isoformat()}."
        )
    opening = first_champion(past, settings, progress)
    model = opening.monitored.model
    flags = meter.flags
    outcomes = {}
    for policy in POLICIES:
        forecasts, attempts, alarms = play(policy, opening, meter, settings, progress)
        rows = scored_rows(meter, forecasts, flags, task=model.manifest.task)
        if rows.empty:
            raise NotEnoughHistoryError("No sound reading follows the replay's start. Choose an earlier start.")
        outcomes[policy] = PolicyResult(
            rmse=rmse(rows["actual"].to_numpy(), rows["forecast"].to_numpy()),
            retrains=len(attempts),
            promotions=sum(attempt.promoted for attempt in attempts),
            alarms=alarms,
            decisions=attempts,
        )
    kept_share = whole_horizon(model.prepare(meter)[1], rows["origin"].unique()).kept_share
    return Replay(
        start=past.end.to_pydatetime(),
        end=meter.end.to_pydatetime(),
        model=model.manifest.describe(),
        baselines=baseline_rmse(model, meter, rows),
        notes=list(dict.fromkeys([*model.notes, *weather_notes(model.manifest.task, kept_share)])),
        **outcomes,
    )


def first_champion(past: Meter, settings: Settings, progress: Progress) -> FirstChampion:
    """Fit without the last weeks, test on those, and refit on everything. A clearly better baseline serves instead."""
    day = DAY // past.step
    held = min(round(len(past) * _HELD_SHARE), _HELD_MOST_DAYS * day, past.load.count() - _HELD_FIT_DAYS * day)
    early = past.head(len(past) - max(held, 0))
    evaluated = fit_model(early, settings, progress)
    model, scores = evaluated, None
    if held > 0:
        model = fit_model(past, settings, progress, start_from=Refit(evaluated))
        with suppress(NotEnoughHistoryError):
            scores = contest(past, evaluated, None, len(early), len(past))
    record = record_of(evaluated, past, early.end, past.end)
    candidate = Candidate(model, evaluated, "first fit", scores, record, population_of(evaluated), on_trust=True)
    chosen = Site(past, settings, MemoryLedger(), MemoryRegistry()).consider(candidate).candidate
    return FirstChampion(MonitoredModel(chosen.model, chosen.record, model.manifest.fitted_until), chosen.population)


def play(
    policy: Policy, opening: FirstChampion, meter: Meter, settings: Settings, progress: Progress = silent
) -> tuple[pd.DataFrame, list[RetrainAttempt], int]:
    """The forecasts that a policy serves, its retrains, and its number of alarms.

    Forecasts are worked out some weeks ahead, which is safe as each depends only on the readings before its origin.
    Decisions get the meter cut at their moment. With a gap, the clock is that far ahead of the readings.
    """
    rules = settings.model_copy(update={"promotion": settings.promotion.model_copy(update={"approval": "auto"})})
    ledger, registry = MemoryLedger(), MemoryRegistry(opening.monitored)
    note_retrain(ledger, opening.monitored.since, opening.population)
    first, day = meter.position(opening.monitored.since), DAY // meter.step
    mornings, task = range(first, len(meter), day), opening.monitored.model.manifest.task
    attempts: list[RetrainAttempt] = []
    alarms, drifting = 0, False
    ready = first  # forecasts have been worked out up to this position
    for number, now in enumerate(mornings):
        progress(f"replaying days, {policy}", number, len(mornings))
        known, trigger = meter.head(now), None
        site = Site(known, rules, ledger, registry, now=known.end + task.gap)
        if number and policy == "weekly" and number % 7 == 0:
            trigger = "A week has passed."
        elif number and policy == "drift":
            assessment = site.monitor()
            if assessment.drift and not drifting:
                alarms += 1
            drifting = assessment.drift
            trigger = assessment.reason if assessment.retrain else None
        if trigger and (outcome := site.retrain(_if_slow(progress))).trained:
            method = registry.decisions[max(registry.decisions)].candidate.method
            attempts.append(
                RetrainAttempt(
                    at=known.end.to_pydatetime(),
                    trigger=trigger,
                    method=method,
                    promoted=outcome.promoted,
                    reason=outcome.reason,
                )
            )
            drifting = False
            if outcome.promoted:  # the old champion's forecasts of the days to come are withdrawn
                ledger.issued[-1] = ledger.issued[-1][ledger.issued[-1]["origin"] < site.now]
                ready = now
            else:
                registry.record = monitored_champion(site).reference(known)  # saves each later day that work
        if now >= ready:
            ready = now + _STRETCH_DAYS * day
            origins = (position + task.gap_steps for position in (first, now, ready))
            ledger.issue(_forecasts(registry.serving()[0], meter, *origins), registry.version)
    progress(f"replaying days, {policy}", len(mornings), len(mornings))
    return ledger.forecasts()[["origin", "timestamp", "forecast", "model"]], attempts, alarms


def _if_slow(progress: Progress) -> Progress:
    """Most retrains take a moment, and would flood the screen. One that searches must not look like a stall."""
    shown_from = time.monotonic() + _QUIET_SECONDS
    return lambda *state: progress(*state) if time.monotonic() >= shown_from else None


def _forecasts(model: Model, meter: Meter, first: int, start: int, end: int) -> pd.DataFrame:
    """Whole horizons from the origins between two positions. Those lie on one grid, which begins at `first`."""
    task = model.manifest.task
    stride = task.stride
    grid = meter.grid(end - start + task.gap_steps + task.horizon_steps + stride)
    table = reconstruct_forecasts(model, meter, grid[start + (first - start) % stride], grid[end + task.horizon_steps])
    return table.loc[table["origin"] < grid[end], ["origin", "timestamp", "forecast", "model"]]
