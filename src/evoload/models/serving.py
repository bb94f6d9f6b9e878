"""From origins and leads to a table of forecasts: by the model at its usual gap, the late model, or the fallback."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from evoload.core.durations import HOUR, LONGEST_GAP, format_gap
from evoload.core.wording import listed
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.protocol import Forecaster
from evoload.evaluation.quantiles import LEVELS
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.models.additive.model import Additive
from evoload.models.blend import Blend
from evoload.models.ceiling import under_ceiling
from evoload.models.distribution.intervals import Calibrated, Calibration, earlier_origins
from evoload.models.distribution.knots import KNOTS, around_zero, normal_scores, values_at
from evoload.models.distribution.paths import joined_scores
from evoload.models.fallback import (
    FALLBACK,
    FALLBACK_LABEL,
    input_is_broken,
    input_is_short,
    input_notes,
    last_good_week,
)
from evoload.models.forecast import Caveat
from evoload.models.learners import learner_of
from evoload.models.learners.base import Files, weights_from_bytes
from evoload.models.learners.seasonal import NoCorrection
from evoload.models.manifest import LONG_RANGE_FILE, Manifest
from evoload.models.named.forecaster import NamedForecaster
from evoload.models.pretrained.forecaster import PretrainedForecaster
from evoload.models.pretrained.member import Mixed
from evoload.models.pretrained.weights import find
from evoload.models.scenarios import LongRange

_FORECAST_DAYS = 16


@dataclass(frozen=True, eq=False)
class Serving:
    """A model's forecasters, and the rules for which of them serves a row."""

    manifest: Manifest
    files: Files

    @cached_property
    def fitted(self) -> Forecaster:
        """What was fitted for the horizon at the usual gap: the blend, a named model or a baseline."""
        manifest = self.manifest
        if (named := manifest.named) is not None:
            regressor = learner_of("named").load(named, self.files)
            return NamedForecaster(manifest.name, regressor, named.table, manifest.floor)
        if manifest.regression is None:
            return ALL_BASELINES[manifest.baseline or manifest.name]
        loaded = {member.name: learner_of(member.kind).load(member, self.files) for member in manifest.learners}
        weighted = [(member.weight, loaded[member.name]) for member in manifest.members if member.is_learner]
        no_weather = loaded[manifest.no_weather_model.name] if manifest.no_weather_model else None
        return Blend(manifest.regression, weighted, manifest.floor, no_weather_model=no_weather)

    @cached_property
    def usual(self) -> Calibrated:
        return Calibrated(self.fitted, self.manifest.calibration, self.manifest.floor, self.manifest.name)

    @property
    def mixed(self) -> Mixed | None:
        """`usual` with the pretrained member, if there is one and its weights are here by now."""
        manifest, member = self.manifest, self.manifest.pretrained
        if member is None or not member.weight or (network := find(member.source)) is None:
            return None
        return Mixed(
            self.usual,
            PretrainedForecaster(network),
            member.weight,
            manifest.name,
            manifest.floor,
            manifest.fitted_until,
        )

    @property
    def missing_weights(self) -> str | None:
        """A sentence, if the pretrained member cannot take part."""
        if (member := self.manifest.pretrained) is None or not member.weight or self.mixed:
            return None
        return (
            f"The weights of {member.source.name} that the model was fitted with are not on this machine, so its other "
            f"members forecast alone. {member.source.remedy}"
        )

    @cached_property
    def late(self) -> Forecaster:
        """For every other lead. A model that has no late model repeats last week."""
        late = self.manifest.late
        if late is None or late.regression is None:
            return ALL_BASELINES[late.name if late else FALLBACK]
        trees = [(1.0, learner_of(late.trees.kind).load(late.trees, self.files))] if late.trees else []
        return Blend(late.regression, trees, self.manifest.floor, no_weather_model=NoCorrection())

    @cached_property
    def late_calibration(self) -> Calibration:
        own, late = self.manifest.calibration, self.manifest.late
        if late is None:
            return own.model_copy(update={"by_band": (own.by_band[-1] * self._fallback_widening,)})
        if late.trees is None:
            return late.calibration
        by_band = tuple(late.gain * size for size in late.calibration.by_band)
        factors = {"in_sample_ratio": own.in_sample_ratio, "without_weather": 1 / late.gain}
        return late.calibration.model_copy(update={"by_band": by_band} | factors)

    def anchored(self, meter: Meter, windows: Windows) -> Windows:
        """The same targets. An origin that follows a day of silence moves back to the last reading, if within reach."""
        task, present = self.manifest.task, np.flatnonzero(meter.load.notna().to_numpy())
        ends = np.append(0, present + 1)[np.searchsorted(present, windows.origins)]
        silent = windows.origins - ends
        moves = (silent >= max(task.day_steps, 2)) & (ends >= task.day_steps)
        moves &= windows.leads[:, 0] + silent <= LONGEST_GAP // task.step
        if self.manifest.late is None or not moves.any():
            return windows
        back = silent * moves
        return replace(windows, origins=windows.origins - back, leads=windows.leads + back[:, None])

    def predict(self, windows: Windows) -> np.ndarray:
        """The forecasters' own figures, whatever the state of the meter."""
        own = by_lead(windows, self.usual.predict, self.late.predict)
        return mixed.points(windows, own) if (mixed := self.mixed) else own

    def served(self, meter: Meter, windows: Windows) -> np.ndarray:
        """The forecasters' figures, or the fallback's at origins where the meter is broken."""
        broken, forecast = input_is_broken(windows), self.predict(windows)
        if broken.any():
            forecast[broken] = last_good_week(meter, windows.rows(broken))
        return np.clip(forecast, self.manifest.floor, None)

    def names(self, windows: Windows) -> np.ndarray:
        """What the forecast from each origin goes by."""
        name = self.manifest.name if self.mixed else self.fitted.name
        names = np.where(is_usual(windows).any(axis=1) | bool(self.mixed), name, self.late.name)
        if self.missing_weights:
            names = np.char.add(names, Caveat.NO_PRETRAINED.value)
        return np.where(input_is_broken(windows), FALLBACK_LABEL, names)

    def points(self, meter: Meter, windows: Windows) -> pd.DataFrame:
        """A row for each origin and lead, without quantiles. Its `origin` is the forecast's first timestamp."""
        targets, leads = windows.targets.ravel(), windows.leads.shape[1]
        grid = meter.grid(max(0, int(targets.max(initial=0)) + 1 - len(meter)))
        return pd.DataFrame(
            {
                "timestamp": grid[targets],
                "forecast": self.served(meter, windows).ravel(),
                "model": np.repeat(self.names(windows), leads),
                "origin": grid[np.repeat(windows.starts, leads)],
                "actual": np.append(meter.load.to_numpy(), np.nan).take(targets, mode="clip"),
            }
        )

    def offsets(self, meter: Meter, windows: Windows) -> np.ndarray:
        """What to add to the served forecast for each knot of its distribution: (origins, leads, knots)."""
        fitted_until, broken = meter.position(self.manifest.fitted_until), input_is_broken(windows)
        late = Calibrated(self.late, self.late_calibration)
        offsets = by_lead(windows, *(partial(each.offsets, fitted_until=fitted_until) for each in (self.usual, late)))
        offsets[broken | input_is_short(windows)] *= self._fallback_widening
        if (mixed := self.mixed) and not broken.all():
            offsets[~broken] = mixed.offsets(windows.rows(~broken), offsets[~broken])
        return offsets

    def table(self, meter: Meter, windows: Windows, levels: Mapping[str, float] = LEVELS) -> pd.DataFrame:
        """`points` with the quantiles, and with notes in `attrs`."""
        table = self.points(meter, windows)
        offsets = values_at(self.offsets(meter, windows), normal_scores(levels.values())).reshape(-1, len(levels))
        bounds = np.clip(table[["forecast"]].to_numpy() + offsets, self.manifest.floor, None)
        bounds = pd.DataFrame(np.maximum.accumulate(bounds, axis=1), columns=list(levels))  # against rounding
        table = pd.concat([table.iloc[:, :2], bounds, table.iloc[:, 2:]], axis=1)
        table.attrs["notes"] = self.notes(windows)
        return table

    def paths(self, meter: Meter, one: Windows) -> np.ndarray:
        """Ways that the load may go from one origin: (leads, draws), in kW. Each lead has its own distribution."""
        history, origin, earlier = one.history, one.origins[0], earlier_origins(one)[0][0]
        earlier = earlier[earlier >= history.task.day_steps]
        past = Windows(history, earlier, np.broadcast_to(one.leads, (len(earlier), one.leads.shape[1])))
        scores, late = np.empty(past.leads.shape), Calibrated(self.late, self.late_calibration)
        if len(earlier):
            scores = by_lead(past, *(partial(each.past_scores, fitted_until=0) for each in (self.usual, late)))
        draws = joined_scores(np.where(past.targets < origin, scores, np.nan), history.task.step / HOUR)
        forecast = self.served(meter, one)[0][:, None]
        paths = forecast + values_at(self.offsets(meter, one)[0], draws)
        if history.task.is_long_range:
            paths = under_ceiling(one, paths, forecast)
        return np.clip(paths, self.manifest.floor, None)

    def notes(self, windows: Windows) -> list[str]:
        broken = input_is_broken(windows)
        notes = input_notes(windows, broken, learned=not self.manifest.baseline)
        return [*notes, *self._gap_notes(windows.rows(~broken)), *filter(None, [self.missing_weights])]

    def _gap_notes(self, windows: Windows) -> list[str]:
        """Say so where another kind of model than the one that was asked for did the work."""
        manifest, late = self.manifest, ~is_usual(windows)
        if not late.any() or self.late.name == manifest.name or manifest.pretrained:
            return []
        stand_in = (
            f"the {self.late.name} baseline" if self.late.name in ALL_BASELINES else "evoload's seasonal regression"
        )
        return [
            f"{manifest.name} was fitted for the horizon after a gap of {format_gap(manifest.task.gap)}. The "
            f"{late.sum():,} of {late.size:,} intervals outside that come from {stand_in}."
        ]

    @property
    def _fallback_widening(self) -> float:
        """How much larger the fallback's errors were than this model's, on validation."""
        ours, theirs = (self.manifest.validation[name]["rmse"] or 0.0 for name in (self.manifest.name, FALLBACK))
        return max(1.0, theirs / ours) if ours else 1.0


class LongRangeServing(Serving):
    """One forecaster serves every lead, and its paths give the distribution."""

    @cached_property
    def fitted(self) -> LongRange:
        return LongRange(Additive(weights_from_bytes(self.files[LONG_RANGE_FILE])), self.manifest.floor)

    @cached_property
    def late(self) -> Forecaster:
        return self.fitted

    def predict(self, windows: Windows) -> np.ndarray:
        return self.fitted.predict(windows)

    def offsets(self, meter: Meter, windows: Windows) -> np.ndarray:
        rows = (windows.rows(slice(at, at + 1)) for at in range(len(windows.origins)))
        knots = np.stack([np.quantile(self.fitted.paths(one), KNOTS, axis=1).T for one in rows])
        return around_zero(knots - self.predict(windows)[..., None])

    def paths(self, meter: Meter, one: Windows) -> np.ndarray:
        moved = self.fitted.paths(one) + (self.served(meter, one) - self.predict(one)).T  # where the fallback serves
        return np.clip(moved, self.manifest.floor, None)

    def notes(self, windows: Windows) -> list[str]:
        notes, names = input_notes(windows, input_is_broken(windows), learned=False), self.manifest.task.known_ahead
        if not names or windows.as_of[0] < len(windows.history):
            return notes + [
                f"{listed(names, 3)}: past forecasts take the values of earlier years, not those that came."
            ] * bool(names)
        days = np.sum(~windows.without_weather[0]) / windows.history.task.day_steps
        if windows.without_weather.any():
            given = f"the values that were given count for {days:.1f} days. For the rest, " * bool(days)
            notes.append(f"{listed(names, 3)}: {given}the forecast and its bands go by those of the history.")
        if days > _FORECAST_DAYS:
            notes.append(
                f"{listed(names, 3)}: {days:.0f} days of values are taken as certain. No weather forecast reaches that "
                "far, so if they were observed, the forecast is flattered and its bands are too narrow."
            )
        return notes


def is_usual(windows: Windows) -> np.ndarray:
    """Which leads lie in the horizon at the usual gap."""
    return windows.history.task.is_usual(windows.leads)


def by_lead(
    windows: Windows, usual: Callable[[Windows], np.ndarray], late: Callable[[Windows], np.ndarray]
) -> np.ndarray:
    """Values of shape (origins, leads, ...): from `usual` in the horizon at the usual gap, and else from `late`."""
    own, leads = is_usual(windows), windows.history.task.leads
    if own.all() or not own.any():
        return np.array((usual if own.all() else late)(windows))
    some, others = np.flatnonzero(own.any(axis=1)), np.flatnonzero(~own.all(axis=1))
    near = windows.rows(some)
    first, second = (
        usual(replace(near, leads=np.clip(near.leads, leads[0], leads[-1]), made_at=near.as_of)),
        late(windows.rows(others)),
    )
    values = np.empty((*own.shape, *first.shape[2:]))
    values[own], values[~own] = first[own[some]], second[~own[others]]
    return values
