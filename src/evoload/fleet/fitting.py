"""`fit_fleet`: a model for each meter of a long table and for each total, in memory."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pandas as pd

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import Settings
from evoload.core.durations import format_duration
from evoload.core.errors import EvoloadError, SettingsError
from evoload.core.progress import Progress, resolve_progress, silent
from evoload.core.wording import listed
from evoload.core.workers import in_this_process, run_all, succeeded
from evoload.core.workers.cluster import spread_over
from evoload.evaluation.backtest import backtest
from evoload.fleet.backtests import tested_table
from evoload.fleet.candidates import new_fit
from evoload.fleet.long_table import read_long_table, span_of
from evoload.fleet.model import FleetManifest, FleetModel, totals_of
from evoload.fleet.plan import plan_totals
from evoload.fleet.summing import Curve
from evoload.fleet.tree import TOP, MeterTree, check_size, totals_above
from evoload.fleet.weights import errors_of, estimate_weights
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.models.model import Model
from evoload.site.lifecycle import Site
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.training.fitting import check_settings, settings_to_fit
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.fleet.pretraining import choose_training_meters, fit_global_models


def fit_fleet(
    table: pd.DataFrame,
    *,
    timezone: str,
    horizon: str | timedelta = "24h",
    country: str | None = None,
    parents: Mapping[Any, Any] | None = None,
    preset: str = "quick",
    seed: int = 0,
    gap: str | timedelta = "0h",
    closures: Iterable[date | str] | str = (),
    exclude: Iterable[date | str] | str = (),
    pretrained: str | os.PathLike[str] | None = None,
    model: str | Mapping[str, Any] | ModelSpec = "evoload",
    learners: Sequence[object] | None = None,
    search: Mapping[str, Any] | None = None,
    train: Mapping[str, Any] | None = None,
    workers: int = 2,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> FleetModel:
    """Fit many meters and their totals, so that the forecasts add up.

    Args:
        table: A row for each meter and time: `meter, timestamp, load_kw`, or `unique_id, ds, y` in kW. Further columns
            are each meter's own weather. Meters of several steps are all brought to the coarsest.
        timezone: The meters' zone.
        horizon: As for `fit`.
        country: As for `fit`.
        parents: The name of the total that a meter, or another total, belongs to. The top one is `total`.
        preset: As for `fit`.
        seed: As for `fit`.
        gap: As for `fit`.
        closures: As for `fit`.
        exclude: As for `fit`.
        pretrained: As for `fit`.
        model: As for `fit`.
        learners: As for `fit`.
        search: As for `fit`.
        train: As for `fit`.
        workers: As for `fit`.
        scheduler: The address of a Dask cluster that fits the meters.
        progress: As for `fit`.
        **options: Those of `read_meter`, for every meter.

    Returns:
        The fleet's models.

    Raises:
        EvoloadError: If a meter cannot be read or fitted.
        SettingsError: If `parents` is no tree of these meters, or there are over 20,000 of them.
        TrainingError: If training fails.

    Examples:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=42 * 24, freq="h", tz="UTC")
        >>> rows = [pd.DataFrame({"unique_id": kw, "ds": times, "y": kw + times.hour}) for kw in (10, 20)]
        >>> fleet = evoload.fit_fleet(table := pd.concat(rows), timezone="UTC", model="ridge", workers=1)
        >>> fleet.forecast(table).groupby("meter")["forecast"].first().round().to_dict()
        {'10': 10.0, '20': 20.0, 'total': 30.0}
    """
    days = {"country": country, "closures": closures, "exclude": exclude}
    forecast = {"horizon": horizon, "gap": gap, "preset": preset, "seed": seed, "pretrained": pretrained, **days}
    blocks = {"model": model, "search": search, "train": train, "workers": workers, "scheduler": scheduler}
    settings, shown = settings_to_fit(forecast, learners, blocks), resolve_progress(progress)
    check_settings(settings)
    options["timezone"] = timezone
    meters = read_long_table(table, options)
    step = max(meter.step for meter in meters.values())
    options["resolution"] = format_duration(step)
    if any(meter.step != step for meter in meters.values()):
        meters = read_long_table(table, options)
    parents = {str(name): str(parent) for name, parent in dict(parents or {}).items() if pd.notna(parent)}
    if unknown := parents.keys() - meters.keys() - set(parents.values()):
        raise SettingsError(f"parents: {listed(sorted(unknown))} is no meter of the table, and no total.")
    plan = plan_totals({name: span_of(meter) for name, meter in meters.items()})
    tree = MeterTree({name: totals_above(name, parents, meters) for name in meters}).of(plan.covered)
    check_size(len(meters), tree.members)

    with spread_over(settings.scheduler):
        teachers = [_MeterFit(meters[name], settings) for name in choose_training_meters(list(meters))]
        learned = fit_global_models(teachers, settings, shown)
        jobs = {
            name: _MeterFit(each, settings, learned) for name, each in (meters | totals_of(tree, plan, meters)).items()
        }
        top = jobs.pop(TOP)  # it is fitted from here, so that its search has all the workers
        outcomes = run_all(list(jobs.values()), settings.workers, settings.fit_seconds, "meters", shown)
        fits = dict(zip(jobs, map(succeeded, outcomes), strict=True)) | {TOP: top.fit(shown)}
    manifest = FleetManifest(options=options, meters=tuple(meters), parents=parents)
    weights = estimate_weights(tree, plan, lambda name: fits[name][1])
    return FleetModel.of(manifest, {name: model for name, (model, _) in fits.items()}, weights, meters)


@dataclass(frozen=True)
class _MeterFit:
    """A job for a worker, and a `TrainingMeter`."""

    meter: Meter
    settings: Settings
    global_models: GlobalModels = GlobalModels()  # noqa: RUF009  (it is frozen)

    def load(self, settings: Settings) -> tuple[Meter, Settings]:
        return self.meter, settings

    def prepare(self) -> None:
        pass

    def run(self) -> tuple[Model, Curve | None]:
        with in_this_process():
            return self.fit(silent)

    def fit(self, progress: Progress) -> tuple[Model, Curve | None]:
        """The model that would be a site's first champion, and its errors on the test period."""
        meter = self.meter
        site = Site(meter, self.settings, MemoryLedger(), MemoryRegistry())
        try:
            candidate = new_fit(site, self.global_models, progress)
        except EvoloadError as error:
            raise EvoloadError(f"Meter {listed([meter.name])}: {error}") from error
        winner = site.consider(candidate).candidate
        if candidate.contest is None:
            return winner.model, None
        contest = candidate.contest
        if contest.windows.blind:  # a table to fit on seldom holds the coming weather, though later ones will
            scored = meter.flags == GOOD
            contest = backtest({winner.evaluated.name: winner.evaluated}, meter, contest.windows.starts, scored)
        return winner.model, errors_of(tested_table(contest, winner.evaluated.name, meter), meter.step, meter.timezone)
