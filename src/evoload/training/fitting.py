"""The one fit. It alone chooses the kind of model, for Python, a project, a retrain, a replay and a fleet's meter."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import Settings
from evoload.core.config.unused import changed_budgets, refuse_unused
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, resolve_progress, silent
from evoload.features.enough import why_no_network
from evoload.features.history import History
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.blend import NAME
from evoload.models.manifest import BaselineRecord, LongRangeRecord, NamedModelRecord
from evoload.models.model import Model
from evoload.models.pretrained.member import wanted_weights, weigh_pretrained
from evoload.training.baseline import fit_baseline
from evoload.training.blend import propose_members, refit_from_scratch, validate_blend, warm_start
from evoload.training.common import FitInput, amended, with_error_ratios
from evoload.training.fleet.adapting import can_cold_start, cold_start, propose_fine_tuning, refit_fine_tuned
from evoload.training.fleet.global_model import fleet_task
from evoload.training.late import with_late_model
from evoload.training.long_range import fit_long_range, refit_long_range
from evoload.training.named import fit_named, refit_named, task_of_named
from evoload.training.own import OwnLearners
from evoload.training.search.run import run_search
from evoload.training.search.trials import SearchResult
from evoload.training.starts import Baseline, Fleet, Refit, Search, Searched, Start, WarmStart

__all__ = ["Baseline", "Fleet", "Refit", "Search", "Searched", "WarmStart", "fit", "fit_model"]


def fit(
    meter: Meter,
    horizon: str | timedelta = "24h",
    country: str | None = None,
    preset: str = "quick",
    seed: int = 0,
    *,
    model: str | Mapping[str, Any] | ModelSpec = "evoload",
    closures: Iterable[date | str] | str = (),
    workers: int = 2,
    scheduler: str | None = None,
    search: Mapping[str, Any] | None = None,
    train: Mapping[str, Any] | None = None,
    population: Sequence[Architecture] = (),
    journal: str | os.PathLike[str] | None = None,
    progress: Progress | bool | None = None,
    gap: str | timedelta = "0h",
    pretrained: str | os.PathLike[str] | None = None,
    exclude: Iterable[date | str] | str = (),
    learners: Sequence[object] | None = None,
) -> Model:
    """Evolve and train a forecaster.

    Args:
        meter: The readings, all of which are used. To keep a test period, pass `meter.until(...)`.
        horizon: How far ahead to forecast: a whole number of steps, up to `366d`.
        country: Whose holidays the site keeps, such as `GB`; by default those of its zone, and none with 'none'.
        preset: The budget: `quick`, `standard` or `thorough`.
        seed: The same data, settings and seed give the same model.
        model: Another model's name, such as `svr`, or the keys of that block of params.yaml.
        closures: The site's own days off: dates, or ranges as `FIRST..LAST`.
        workers: How many processes train. It never changes a result.
        scheduler: The address of a Dask cluster that trains the search's candidates.
        search: The keys of that block of params.yaml.
        train: The keys of that block of params.yaml.
        population: Networks to start the search from, such as `model.search.population`.
        journal: A file from which a fit that was killed resumes its search.
        progress: Whether to show progress, or a function of `(label, done, total)`. By default it is shown on a
            terminal or in a notebook.
        gap: The usual time from the end of the readings to the start of a forecast, up to `8d`. The model is tuned
            and calibrated at that gap, and still forecasts at any other.
        pretrained: A Chronos-2 model for the blend: `amazon/chronos-2`, which is downloaded once, or a folder.
        exclude: Days to leave out of fitting and scoring, such as a lockdown: dates, or ranges as `FIRST..LAST`.
        learners: Further members for the blend: scikit-learn regressors or pipelines, or `evoload.Learner`s. Copies
            are fitted, and weighed on validation; `model.members` shows the result.

    Returns:
        The model. A baseline takes the place of `evoload` if the history is too short for a network, or if the blend
        shows no skill on validation.

    Raises:
        SettingsError: If an argument is out of range, does not suit the meter or the model, or is a learner that
            cannot be saved.
        NotEnoughHistoryError: If there are too few readings to fit on.
        PretrainedError: If the pretrained model cannot be had, or does not reach as far as the horizon.
        TrainingError: If training fails. It is a `RuntimeError`, and no `EvoloadError`.

    Examples:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
        >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
        >>> evoload.fit(meter, horizon="6h", model="ridge", workers=1)
        Model('ridge', horizon 6h, step 1h)
    """
    days = {"country": country, "closures": closures, "exclude": exclude}
    forecast = {"horizon": horizon, "gap": gap, "preset": preset, "seed": seed, "pretrained": pretrained, **days}
    blocks = {"model": model, "search": search, "train": train, "workers": workers, "scheduler": scheduler}
    settings = settings_to_fit(forecast, learners, blocks)
    if (population or journal) and (not settings.is_blend or settings.search.strategy == "none"):
        raise SettingsError("`population` and `journal` are for a search, and this fit runs none. Leave them out.")
    start = Search(population, Path(journal) if journal else None)
    return fit_model(meter, settings, resolve_progress(progress), start_from=start)


def settings_to_fit(forecast: dict[str, Any], learners: Sequence[object] | None, blocks: dict[str, Any]) -> Settings:
    """The keywords of `fit` as settings. Any that the model would not use is refused."""
    forecast = forecast | {"pretrained": forecast["pretrained"] and os.fspath(forecast["pretrained"])}
    if learners is not None:
        given = learners if isinstance(learners, list | tuple) else [learners]  # a forest is iterable too
        train = dict(blocks["train"] or {})
        blocks = blocks | {"train": train | {"learners": [*train.get("learners", ()), *given]}}
    settings = Settings.parse(blocks | {"forecast": forecast})
    refuse_unused(settings)
    if settings.model.is_named and (unused := ", ".join(changed_budgets(settings))):
        raise SettingsError(f"{unused}: for the blend `evoload`, not {settings.model.name}. Use the keys of `model`.")
    return settings


def fit_model(
    meter: Meter, settings: Settings, progress: Progress = silent, *, start_from: Start | None = None
) -> Model:
    """Make or renew a model of any kind, on all of `meter`. starts.py lists what it can start from."""
    if not isinstance(meter, Meter):
        raise SettingsError(f"fit takes a Meter, not a {type(meter).__name__}. Pass it through evoload.read_meter.")
    if not meter.load.notna().any():
        raise NotEnoughHistoryError("The meter holds no readings to fit on. If you cut it, choose a later time.")
    start = start_from or Search()
    if isinstance(start, Refit | WarmStart):
        return _renew(start.model, meter, settings, progress, start)
    if isinstance(start, Fleet) and start.tested is not None:
        return _renew(start.tested, meter, settings, progress, start)
    task = task_for(meter, settings.forecast)
    if isinstance(start, Baseline):
        return fit_baseline(FitInput.of(meter, task, settings, progress), start.reason, start.name)
    if settings.model.is_named:
        model = fit_named(FitInput.of(meter, task_of_named(settings.model, task), settings, progress))
    elif task.is_long_range:
        model = fit_long_range(FitInput.of(meter, task, settings, progress))
    else:
        is_shared = isinstance(start, Fleet) and start.global_models.for_task(task)
        return _fit_blend(FitInput.of(meter, fleet_task(task) if is_shared else task, settings, progress), start)
    if unused := ", ".join(changed_budgets(settings)):  # a project keeps them for when it goes back to the blend
        return amended(model, f"This model has no search and no blend, so it does not use {unused}.")
    return model


def _fit_blend(work: FitInput, start: Search | Searched | Fleet) -> Model:
    """The blend; or a baseline, if the history is too short or the blend shows no skill."""
    shared = start.global_models.for_task(work.history.task) if isinstance(start, Fleet) else None

    # Check all that can be refused, before anything takes long.
    too_short = why_no_network(work.history)
    own = OwnLearners.of(work.settings, start.champion if isinstance(start, Search) else None)
    pretrained, notes = wanted_weights(work.settings, work.history.task)
    if too_short:
        if shared and can_cold_start(work, shared) and not pretrained:
            return amended(cold_start(work, shared), *notes, *own.untried_notes())
        return amended(fit_baseline(work, too_short, pretrained=pretrained), *notes, *own.untried_notes())
    own.try_out(work)

    # Choose the members.
    search, shares = _search(work, start), list[float]()
    work = work.with_evolved(search.evolved if search else ())
    if shared:
        jobs, shares = propose_fine_tuning(work, shared)
    else:
        count = 1 if isinstance(start, Fleet) else work.settings.train_budget.networks
        jobs = propose_members(work, search.networks(count) if search else [Architecture()] * count)
    jobs += own.jobs(jobs[0].dataset_spec, jobs[0].keep_files)

    # Weigh them on validation, and hold the blend against the baselines.
    validated = validate_blend(work, jobs, shares)
    manifest, validation = validated.model.manifest, validated.backtest
    if validated.no_skill:
        model = fit_baseline(work.with_evolved(()), validated.no_skill, pretrained=pretrained, tried=manifest.members)
        return amended(Model(model.manifest, dict(own.files), search), *notes)
    model = amended(Model(manifest, {**validated.model.files, **own.files}, search), *notes, *own.notes())
    if pretrained:
        model = amended(model, pretrained=weigh_pretrained(pretrained, validation, NAME, work.progress)[0])

    # Fit them on the validation weeks too. A fleet does that later, together with the test period.
    if shared:
        return amended(model, from_fleet="fine-tuned")
    return with_error_ratios(refit_from_scratch(work, model), validation.windows, validation.actual)


def _search(work: FitInput, start: Search | Searched | Fleet) -> SearchResult | None:
    if isinstance(start, Searched):
        return start.result
    if isinstance(start, Fleet) or not will_search(work.history, work.settings):
        return None
    members = start.champion.manifest.members if start.champion else ()
    first = start.population or [member.architecture for member in members if member.architecture]
    return run_search(work.history, work.settings, starts=first, journal=start.journal, progress=work.progress)


def _renew(model: Model, meter: Meter, settings: Settings, progress: Progress, start: Start) -> Model:
    """The same model on these readings."""
    manifest = model.manifest
    work = FitInput.of(model.prepare(meter)[0], manifest.task, settings, progress)
    match manifest.forecaster, start:
        case BaselineRecord(), _:
            return with_late_model(work, amended(model, **work.facts()))
        case NamedModelRecord(named=named), _:
            return refit_named(work, model, named)
        case LongRangeRecord(additive_share=share), _:
            return refit_long_range(work, manifest, share)
        case _, WarmStart(changed=changed):
            return warm_start(work, model, changed)
        case _, Fleet(global_models=fleet) if manifest.from_fleet and (shared := fleet.for_task(manifest.task)):
            if manifest.from_fleet == "borrowed":
                return amended(cold_start(work, shared), *OwnLearners.of(settings).untried_notes())
            return refit_fine_tuned(work, model, shared)
    return refit_from_scratch(work, model)


def will_search(history: History, settings: Settings) -> bool:
    """Whether a new fit on this history searches for networks."""
    return not settings.model.is_named and settings.search.strategy != "none" and not why_no_network(history)


def check_settings(settings: Settings, meter: Meter | None = None) -> None:
    """Refuse what a fit would refuse, before a search or a fleet starts. With a meter, learners are tried on it too."""
    refuse_unused(settings)
    own = OwnLearners.of(settings)
    if meter is not None and own.members:
        work = FitInput.of(meter, task_for(meter, settings.forecast), settings, silent)
        if not why_no_network(work.history):
            own.try_out(work)
