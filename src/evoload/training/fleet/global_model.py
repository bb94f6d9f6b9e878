"""What a fleet has learned from its meters together, and the folder that keeps it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from operator import attrgetter
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.config.settings import Settings, SplitSettings
from evoload.core.durations import format_duration
from evoload.core.errors import IncompatibleModelError, NotEnoughHistoryError
from evoload.core.wording import counted
from evoload.features.enough import why_no_network
from evoload.features.history import History, history_to_fit
from evoload.features.seasonal import SeasonalRegression
from evoload.features.splits import split_periods
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.migrations.global_models import upgrade_global_models
from evoload.models.architecture import Architecture, Weights, weights_from_bytes
from evoload.models.model import Model
from evoload.models.storage import hashes_of, read_files, write_files

MOST_TRAINING_METERS = 32
"""The most meters that a global model is trained on."""
_LEAST_DAYS = 5
"""The least history with which a meter helps to train the global model, or gets a cold start from it."""
_OWN_GROUPS = ("weather", "sensors")
"""The inputs that differ from meter to meter, and that only a meter's own fit can use."""
_INDEX = "priors.json"
_SUFFIXES = {"network": "npz", "graph": "onnx"}


class GlobalModel(BaseModel, frozen=True):
    """A network and boosted trees for one step and horizon. Their inputs and output have no unit."""

    step_seconds: int
    horizon_steps: int
    gap_steps: int = 0
    meters: int
    """How many meters it was trained on."""
    architecture: Architecture
    trees: int
    regression: SeasonalRegression
    """The median of the training meters' seasonal regressions, with load in units of each one's residual."""
    network: bytes = Field(default=b"", exclude=True, repr=False)
    graph: bytes = Field(default=b"", exclude=True, repr=False)
    """The network's weights, and the graph of the trees. Each is saved as a file."""

    @property
    def name(self) -> str:
        return f"{self.step_seconds}s_{self.horizon_steps}" + (f"_after_{self.gap_steps}" if self.gap_steps else "")

    def network_for(self, regression: SeasonalRegression) -> Weights:
        """The network's weights for a meter's inputs. Those that the fleet does not have start with no effect."""
        weights = weights_from_bytes(self.network)
        first = np.zeros((len(regression.names), self.architecture.head), np.float32)
        first[shared_columns(regression)] = weights["first"]
        return weights | {"first": first}

    def trees_for(self, regression: SeasonalRegression) -> bytes:
        from evoload.models.onnx_export import widen_trees

        return widen_trees(self.graph, shared_columns(regression), len(regression.names))


class _Index(BaseModel):
    format_version: Literal[3] = 3
    offered: int
    models: tuple[GlobalModel, ...]
    files: dict[str, str]


@dataclass(frozen=True)
class GlobalModels:
    models: tuple[GlobalModel, ...] = ()
    offered: int = 0
    """How many meters were tried as training meters."""

    def for_task(self, task: ForecastTask) -> GlobalModel | None:
        key = attrgetter("step_seconds", "horizon_steps", "gap_steps")
        return next((each for each in self.models if key(each) == key(task)), None)

    def outgrown(self, meters: int) -> bool:
        """Whether twice as many training meters could now be had, or any where there were none."""
        return min(meters, MOST_TRAINING_METERS) >= 2 * self.offered or (not self.models and meters > self.offered)

    def describe(self) -> str:
        each = [
            f"{each.architecture.describe()} and {counted(each.trees, 'boosted tree')}, learned from "
            f"{counted(each.meters, 'meter')} with {format_duration(timedelta(seconds=each.step_seconds))} steps"
            for each in self.models
        ]
        return "; ".join(each) or "nothing that its meters could share"

    def save(self, folder: Path) -> None:
        files = {
            f"{each.name}.{suffix}": getattr(each, key) for each in self.models for key, suffix in _SUFFIXES.items()
        }
        write_files(folder, _INDEX, _Index(offered=self.offered, models=self.models, files=hashes_of(files)), files)

    @classmethod
    def load(cls, folder: Path) -> "GlobalModels":
        try:
            index = _Index.model_validate(upgrade_global_models(json.loads((folder / _INDEX).read_bytes())))
            files = read_files(folder, index.files, [])
            models = [
                each.model_copy(update={key: files[f"{each.name}.{suffix}"] for key, suffix in _SUFFIXES.items()})
                for each in index.models
            ]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise IncompatibleModelError(
                f"{folder} is damaged, or was written by a newer evoload. Delete it, and the fleet learns it again."
            ) from error
        return cls(tuple(models), index.offered)


def before_test(meter: Meter, split: SplitSettings) -> Meter:
    """The test period is the last share of the readings up to the last sound one, so a dead end cannot fill it."""
    sound = np.flatnonzero(meter.flags == GOOD)
    return meter.head(split_periods(meter.head(sound[-1] + 1) if len(sound) else meter, split).test)


def shared_columns(regression: SeasonalRegression) -> np.ndarray:
    """The indices of the inputs that every meter with this step and horizon has."""
    return np.flatnonzero([group not in _OWN_GROUPS for group in regression.groups])


def typical_regression(regressions: Sequence[SeasonalRegression]) -> SeasonalRegression:
    """The median of several regressions with the same inputs, for a meter whose residual has a size of 1."""
    unitless = [sized(regression, 1.0).model_dump(exclude={"names", "groups", "is_load"}) for regression in regressions]
    medians = {key: np.median([each[key] for each in unitless], axis=0).tolist() for key in unitless[0]}
    return SeasonalRegression.model_validate(regressions[0].model_dump() | medians)


def sized(regression: SeasonalRegression, residual_scale: float) -> SeasonalRegression:
    """The same regression for a larger or smaller meter."""
    factor = residual_scale / regression.residual_scale
    scale = tuple((np.array(regression.scale) * np.where(regression.is_load, factor, 1)).tolist())
    sizes = {name: factor * getattr(regression, name) for name in ("residual_scale", "load_scale", "anomaly_scale")}
    return regression.model_copy(update=sizes | {"scale": scale})


def fleet_task(task: ForecastTask) -> ForecastTask:
    """The task with the inputs that every stored global model has, so with none on appliances' cycles."""
    return task.model_copy(update={"cycles": False})


def can_share(history: History) -> bool:
    """Whether a meter has enough readings, and varied ones, to give rows to the fleet or to use its model."""
    readings = history.actual[~np.isnan(history.actual)]
    return len(readings) >= _LEAST_DAYS * history.task.day_steps and np.ptp(readings) > 0


def has_enough_history(meter: Meter, model: Model, settings: Settings) -> bool:
    """Whether the meter was too short for a network of its own when `model` was fitted, and no longer is."""

    def is_short(readings: Meter) -> bool:
        try:
            return bool(why_no_network(history_to_fit(before_test(readings, settings.split), settings.forecast)))
        except NotEnoughHistoryError:
            return True

    if model.manifest.members and model.manifest.from_fleet != "borrowed":
        return False
    then = meter.until(model.manifest.fitted_until)
    return bool(then.load.count()) and is_short(then) and not is_short(meter)
