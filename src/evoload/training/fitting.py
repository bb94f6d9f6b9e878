"""`evoload.fit`: search and training in one call."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import Settings
from evoload.core.config.unused import refuse_unused
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, resolve_progress, silent
from evoload.features.enough import why_no_network
from evoload.features.history import History, history_to_fit
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.manifest import Manifest
from evoload.models.model import Model
from evoload.models.pretrained.member import wanted_weights
from evoload.training.long_range import refit_long_range
from evoload.training.named import fit_named, refit_named
from evoload.training.search.run import networks_to_train, run_search
from evoload.training.starts import Baseline, Fleet, Refit, Search, Searched, Start, WarmStart
from evoload.training.steps import baseline_model, model_without_networks, refit, train_model
from evoload.training.warm_start import warm_start

__all__ = ["Baseline", "Fleet", "Refit", "Search", "Searched", "WarmStart", "fit", "fit_model", "will_search"]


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

    Returns:
        The model. A baseline takes the place of `evoload` if the history is too short for a network, or if the blend
        shows no skill on validation.

    Raises:
        SettingsError: If an argument is out of range, or does not suit the meter.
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
    days_off = closures if isinstance(closures, str) else list(closures)
    forecast: dict[str, object] = {
        "horizon": horizon,
        "country": country,
        "closures": days_off,
        "preset": preset,
        "seed": seed,
    }
    forecast |= {
        "gap": gap,
        "pretrained": pretrained and os.fspath(pretrained),
        "exclude": exclude if isinstance(exclude, str) else list(exclude),
    }
    blocks = {"forecast": forecast, "model": model, "search": search, "train": train}
    settings = Settings.parse(blocks | {"workers": workers, "scheduler": scheduler})
    refuse_unused(settings)
    return fit_with(meter, settings, resolve_progress(progress), population, Path(journal) if journal else None)


def fit_with(
    meter: Meter,
    settings: Settings,
    progress: Progress,
    population: Sequence[Architecture] = (),
    journal: Path | None = None,
) -> Model:
    """`fit`, from settings that have been checked."""
    if not isinstance(meter, Meter):
        raise SettingsError(f"fit takes a Meter, not a {type(meter).__name__}. Pass it through evoload.read_meter.")
    if not meter.load.notna().any():
        raise NotEnoughHistoryError("The meter holds no readings to fit on. If you cut it, choose a later time.")
    if settings.model.is_named:
        return fit_named(meter, settings, progress)
    history = history_to_fit(meter, settings.forecast)
    if reason := why_no_network(history):
        return model_without_networks(meter, settings, reason, progress)
    if settings.forecast.pretrained != "auto":  # so that a wrong name does not wait for the search
        wanted_weights(settings, history.task, progress)
    result = None
    if settings.search.strategy != "none":
        result = run_search(history, settings, starts=population, journal=journal, progress=progress)
    del history  # training lays out its own, and on a long meter each is large
    model = train_model(meter, networks_to_train(result, settings), settings, progress)
    model.search = result
    return model


def fit_again(manifest: Manifest, meter: Meter, settings: Settings, progress: Progress) -> Model:
    """The same model, of whatever kind, on all of `meter`."""
    return (refit_named if manifest.named else refit)(manifest, meter, settings, progress)


def will_search(history: History, settings: Settings) -> bool:
    """Whether a new fit on this history searches for networks."""
    return not settings.model.is_named and settings.search.strategy != "none" and not why_no_network(history)


def fit_model(
    meter: Meter, settings: Settings, progress: Progress = silent, *, start_from: Start | None = None
) -> Model:
    """Make or renew a model of any kind."""
    from evoload.training.fleet.adapting import cold_start, fine_tune

    match start_from or Search():
        case Baseline(reason, name):
            return baseline_model(meter, settings, reason, name)
        case Refit(model) | Fleet(_, Model() as model):
            if model.manifest.long_range:
                return refit_long_range(model, meter)
            if any(member.shared for member in model.manifest.members):
                return warm_start(model, meter, settings, progress, keep_weights=False)
            return fit_again(model.manifest, meter, settings, progress)
        case WarmStart(model, changed):
            return warm_start(model, meter, settings, progress, changed)
        case Search(population, journal):
            return fit_with(meter, settings, progress, population, journal)
        case Searched(result):
            if settings.model.is_named or why_no_network(history_to_fit(meter, settings.forecast)):
                return fit_with(meter, settings, progress)
            return train_model(meter, networks_to_train(result, settings), settings, progress)
        case Fleet(global_models):
            history = history_to_fit(meter, settings.forecast)
            shared, short = global_models.for_task(history.task), why_no_network(history)
            if settings.model.is_named or (short and not shared):
                return fit_with(meter, settings, progress)
            if not shared:
                return train_model(meter, [Architecture()], settings, progress)
            if short:
                return cold_start(meter, global_models, shared, settings)
            return fine_tune(meter, meter, global_models, shared, settings)[1]
    raise AssertionError
