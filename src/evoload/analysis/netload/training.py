"""From sub-metered readings to learners: what is learnt about the site, the rows, and the jobs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from evoload.analysis.netload import inputs
from evoload.analysis.netload.learners import Effort, SplitJob, cnn_lstm
from evoload.analysis.netload.manifest import Ahead, Size, SplitManifest
from evoload.analysis.netload.mixing import mixed_homes
from evoload.analysis.netload.model import Splitter
from evoload.analysis.netload.parts import Submetered, balancing, find_parts, find_rest
from evoload.analysis.netload.sun import find_sun
from evoload.core.config.models import ModelSpec
from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, silent
from evoload.core.workers import run_all, succeeded
from evoload.models.named.regressors import Regressor

# Bounds on memory: of the real home, and of all the mixed ones together.
MOST_READINGS = 600_000
_MOST_MIXED_READINGS = 2_400_000
_WITHOUT_WEATHER_EVERY = 5
"""Every fifth mixed home has no weather, so that the model also learns to forecast without it."""
_QUIET_HOUR = 4
"""Where there is no sun to go by, the days that are mixed begin at this hour, when little is switched on."""
_DAYS_OF_HABITS = 700
"""Without solar, mixing only makes up for a history shorter than this: beyond it, the real home teaches more."""
_FEWEST_ROWS = 20
_LONGEST_FIT_SECONDS = 6 * 3600

Learners = Sequence[tuple[ModelSpec | int, float]]
"""Each named model or number of trees, with its weight."""


def own_learners(effort: Effort) -> Learners:
    network = cnn_lstm(effort.steps), 0.65 / effort.networks
    return [*(network for _ in range(effort.networks)), (effort.trees, 0.35)]


@dataclass(frozen=True)
class SplitTraining:
    effort: Effort
    learners: Learners
    horizon: timedelta | None = None
    """Also forecast solar output, up to this far ahead."""
    split: bool = True
    latitude: float | None = None
    seed: int = 0


def train(data: Submetered, training: SplitTraining, workers: int = 1, progress: Progress = silent) -> Splitter:
    data = data.between(max(0, len(data.meter) - MOST_READINGS))
    manifest = _describe(data, training)
    skipped = balancing(manifest.parts, manifest.rest)
    tasks = {
        "split": [at for at, part in enumerate(manifest.parts) if training.split and at != skipped and part.size],
        "ahead": [at for at, part in enumerate(manifest.parts) if part.solar and manifest.ahead],
    }
    kinds, weights = zip(*training.learners, strict=True)
    learners: dict[str, tuple[tuple[str, float], ...]] = {}
    regressors: dict[str, Regressor] = {}
    for task, chosen in tasks.items():
        if not chosen:
            continue
        only_solar = all(manifest.parts[at].solar for at in chosen)
        pieces = zip(*_rows(data, manifest, training, task == "ahead", only_solar, progress), strict=True)
        rows, values, day = map(np.concatenate, pieces)
        channels = inputs.AHEAD_CHANNELS if task == "ahead" else inputs.SPLIT_CHANNELS
        for at in chosen:
            part = manifest.parts[at]
            used = np.isfinite(values[:, at]) & (day | (not part.solar))
            if used.sum() < _FEWEST_ROWS:
                raise NotEnoughHistoryError(f"{part.name!r} has too few readings to learn from. Add more history.")
            x, y = rows if used.all() else rows[used], values[used, at] / part.size
            jobs = [SplitJob(kind, x, y, channels, training.seed + n) for n, kind in enumerate(kinds)]
            endings = ["trees" if isinstance(kind, int) else n for n, kind in enumerate(kinds, 1)]
            names = [f"{task}_{at + 1}_{ending}.onnx" for ending in endings]
            label = f"learning to forecast {part.name}" if task == "ahead" else f"learning {part.name}"
            fits = run_all(jobs, workers, _LONGEST_FIT_SECONDS, label, progress)
            regressors |= zip(names, map(succeeded, fits), strict=True)
            learners[f"{task}:{part.name}"] = tuple(zip(names, weights, strict=True))
    return Splitter(manifest.model_copy(update={"learners": learners}), regressors)


def _describe(data: Submetered, training: SplitTraining) -> SplitManifest:
    meter, parts = data.meter, find_parts(data)
    sun = ahead = None
    if not meter.load.abs().mean() > 0:
        raise NotEnoughHistoryError("The net load is zero throughout. Check the column that --net names.")
    if any(part.solar for part in parts):
        output = data.parts.fillna(0).to_numpy() @ [part.side * part.solar for part in parts]
        sun = find_sun(output, data.clock, training.latitude)
    if training.horizon:
        if sun is None:
            raise SettingsError("--horizon forecasts solar output, and none of the parts is that. Leave it out.")
        weather = meter.known_ahead.reindex(meter.load.index)
        spreads = {name: (weather[name].mean(), weather[name].std()) for name in weather}
        ahead = Ahead(horizon=training.horizon, weather={name: pair for name, pair in spreads.items() if pair[1] > 0})
    return SplitManifest(
        step=meter.step,
        timezone=meter.timezone,
        column=data.column,
        reading=data.reading,
        parts=parts,
        rest=find_rest(data, parts),
        sun=sun,
        size=Size.of(meter),
        ahead=ahead,
    )


def _rows(
    data: Submetered,
    manifest: SplitManifest,
    training: SplitTraining,
    ahead: bool,
    only_daylight: bool,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each mixed home: some rows, the parts at their targets, and whether it is day there."""
    step, clock, length = manifest.step, data.clock, len(data.meter)
    random, times = np.random.default_rng(training.seed), inputs.calendar(clock, manifest.sun)
    day = manifest.is_day(clock)
    count = min(training.effort.homes, max(1, _MOST_MIXED_READINGS // length))
    if manifest.sun is None:
        count = min(count, math.ceil(_DAYS_OF_HABITS * DAY / (length * step)))
    midnight = manifest.sun.noon + 12 if manifest.sun else _QUIET_HOUR
    days = ((clock.standard_hours - midnight) // 24).astype(int)
    load, metered = data.meter.load.to_numpy(), data.parts.to_numpy()
    homes = mixed_homes(load, metered, manifest.parts, days - days[0], count, training.seed)
    for number, (net, values, sky) in enumerate(homes):
        progress("mixing homes", number, count)
        usable = np.flatnonzero(np.isfinite(net) & (day | (not only_daylight)))
        targets, net = random.permutation(usable)[: -(-training.effort.rows // count)], net / manifest.size.overall
        if ahead and manifest.ahead:
            weather = inputs.weather_table(data.meter.known_ahead, clock.index, manifest.ahead.weather)[sky]
            if number % _WITHOUT_WEATHER_EVERY == _WITHOUT_WEATHER_EVERY - 1:
                weather = np.full_like(weather, np.nan)
            leads = random.integers(1, manifest.ahead.horizon // step + 1, len(targets))
            targets, leads = targets[targets >= leads], leads[targets >= leads]
            rows = inputs.ahead_inputs(net, times, weather, step).rows(targets, leads)
        else:
            rows = inputs.split_inputs(net, times, step).rows(targets)
        yield rows, values[targets], day[targets]
    progress("mixing homes", count, count)
