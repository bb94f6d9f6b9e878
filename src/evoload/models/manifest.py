"""manifest.json: everything about a model but its weights. Each kind of forecaster has a record, which can load it."""

from datetime import datetime
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.wording import counted
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import Scores
from evoload.evaluation.protocol import Forecaster
from evoload.features.seasonal import SeasonalRegression
from evoload.features.task import ForecastTask
from evoload.meter.inputs import Heading
from evoload.models.architecture import weights_from_bytes
from evoload.models.blend import NAME, Blend
from evoload.models.distribution.intervals import Calibration
from evoload.models.fallback import FALLBACK
from evoload.models.learners import load_member
from evoload.models.learners.base import BlendMember, Files
from evoload.models.named.forecaster import NamedRecord
from evoload.models.pretrained.member import PretrainedMember
from evoload.models.routing import ByWeather
from evoload.models.scenarios import LongRange

FORMAT_VERSION = 6
LONG_RANGE_FILE = "long_range.npz"

_LEAST_WEIGHT = 0.005
"""A smaller weight is shown as 0%, so its member is left out of a description."""


class BlendRecord(BaseModel, frozen=True):
    """The seasonal regression, and the members that correct it."""

    kind: Literal["blend"] = "blend"
    regression: SeasonalRegression
    members: tuple[BlendMember, ...] = ()
    """All that were tried, whatever their weight."""
    no_weather_model: BlendMember | None = None
    """Boosted trees fitted without weather, for when it is missing."""
    name: ClassVar[str] = NAME
    has_calendar: ClassVar[bool] = True

    @property
    def learners(self) -> list[BlendMember]:
        """The members that take part in a forecast, and the no-weather model."""
        return [member for member in (*self.members, self.no_weather_model) if member is not None and member.is_learner]

    @property
    def needed_files(self) -> list[str]:
        return [member.file for member in self.learners]

    def load(self, files: Files, floor: float | None) -> Blend:
        loaded = {member.name: load_member(member, files) for member in self.learners}
        weighted = [(member.weight, loaded[member.name]) for member in self.members if member.is_learner]
        if self.no_weather_model is not None:
            weighted = [(1.0, ByWeather(weighted, [(1.0, loaded[self.no_weather_model.name])]))]
        return Blend(self.regression, weighted, floor)

    def describe(self) -> str:
        """The members that have weight, the heaviest first."""
        weighted = sorted(
            (each for each in self.members if each.weight >= _LEAST_WEIGHT), key=lambda each: -each.weight
        )
        networks = [each for each in weighted if each.kind == "network"]
        words = [
            "the seasonal regression" if each.kind == "seasonal" else each.describe()
            for each in weighted
            if each not in networks[1:]
        ]
        if len(networks) > 1:
            words.append(counted(len(networks) - 1, "more network"))
        first, *rest = dict.fromkeys(words or ["the seasonal regression"])
        if len(rest) > 1:
            return f"{first}, blended with {', '.join(rest[:-1])} and {rest[-1]}"
        return ", blended with ".join([first, *rest])


class BaselineRecord(BaseModel, frozen=True):
    """A naive forecast."""

    kind: Literal["baseline"] = "baseline"
    name: str
    tried: tuple[BlendMember, ...] = ()
    """The members of a blend that showed no skill."""
    has_calendar: ClassVar[bool] = False
    needed_files: ClassVar[tuple[str, ...]] = ()

    def load(self, files: Files, floor: float | None) -> Forecaster:
        return ALL_BASELINES[self.name]

    def describe(self) -> str:
        return f"the {self.name} baseline"


class NamedModelRecord(BaseModel, frozen=True):
    """A model that the user chose by name, such as `svr`."""

    kind: Literal["named"] = "named"
    named: NamedRecord

    @property
    def name(self) -> str:
        return self.named.spec.name

    @property
    def has_calendar(self) -> bool:
        return self.named.table is not None and not {"day_off", "usual"}.isdisjoint(self.named.table.derived)

    @property
    def needed_files(self) -> list[str]:
        return [self.named.file]

    def load(self, files: Files, floor: float | None) -> Forecaster:
        return self.named.load(files, floor)

    def describe(self) -> str:
        return self.named.describe()


class LongRangeRecord(BaseModel, frozen=True):
    """The daily process over past weather, for a horizon of over a week."""

    kind: Literal["long_range"] = "long_range"
    variances: tuple[dict[str, float], ...] = ()
    """The variance of each part of a day's level, and of its shape. Without them, the usual ones hold."""
    additive_share: float = 0.0
    name: ClassVar[str] = NAME
    has_calendar: ClassVar[bool] = True
    needed_files: ClassVar[tuple[str, ...]] = (LONG_RANGE_FILE,)

    def load(self, files: Files, floor: float | None) -> LongRange:
        return LongRange(weights_from_bytes(files[LONG_RANGE_FILE]), self.variances, self.additive_share, floor)

    def describe(self) -> str:
        process = "a Gaussian process over the days of earlier years"
        additive = "an additive model of trend and calendar"
        both = f"{process}, with {self.additive_share:.0%} of {additive}"
        return {0.0: process, 1.0: additive}.get(self.additive_share, both)


Record = Annotated[BlendRecord | BaselineRecord | NamedModelRecord | LongRangeRecord, Field(discriminator="kind")]


class LateModel(BaseModel, frozen=True):
    """What forecasts the leads outside the horizon at the usual gap."""

    forecaster: Record
    calibration: Calibration
    """The errors of its baseline, or those of its blend's regression without the members."""
    gain: float = 1.0
    """The share of that error which a blend's members leave. They add only the effect of the weather."""

    def load(self, files: Files, floor: float | None) -> Forecaster:
        loaded = self.forecaster.load(files, floor)
        if isinstance(loaded, Blend):  # without weather, its regression serves alone
            return Blend(loaded.regression, [(1.0, ByWeather(loaded.learners, []))], floor)
        return loaded


class Manifest(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    evoload_version: str
    name: str
    """`evoload`, a named model, or what serves in the place of either: a baseline, or Chronos-2 with a baseline."""
    task: ForecastTask
    fitted_until: datetime
    data_hash: str
    floor: float | None
    """Zero where the load was never negative."""
    forecaster: Record
    """What forecasts the horizon at the usual gap."""
    calibration: Calibration
    late: LateModel
    pretrained: PretrainedMember | None = None
    validation: dict[str, Scores]
    from_fleet: Literal["fine-tuned", "borrowed"] | None = None
    """How a fleet's global model went into it."""
    weather_notes: tuple[str, ...] = ()
    """What weather the scores of `validation` rest on."""
    notes: tuple[str, ...] = ()
    input_ranges: dict[str, tuple[float, float]] = {}
    """The lowest and highest value of each input in the readings that it was fitted on."""
    headings: tuple[Heading, ...] = ()
    """What the user's files call its inputs."""
    files: dict[str, str] = {}
    """The SHA-256 hash of each file beside the manifest."""

    @property
    def members(self) -> tuple[BlendMember, ...]:
        """The members of the blend. A model that is no blend has none."""
        return self.forecaster.members if isinstance(self.forecaster, BlendRecord) else ()

    @property
    def baseline(self) -> str | None:
        """The naive forecast that is all there is of the model, or all but its pretrained member."""
        return self.forecaster.name if isinstance(self.forecaster, BaselineRecord) else None

    @property
    def late_calibration(self) -> Calibration:
        """The calibration of the late model, with the gain from its members."""
        late = self.late
        if not late.forecaster.needed_files:
            return late.calibration
        by_band = tuple(late.gain * size for size in late.calibration.by_band)
        ratios = {"in_sample_ratio": self.calibration.in_sample_ratio, "without_weather": 1 / late.gain}
        return late.calibration.model_copy(update={"by_band": by_band} | ratios)

    @property
    def fallback_widening(self) -> float:
        """How many times larger the errors of repeating last week were than this model's, on validation."""
        ours, theirs = (self.validation[name]["rmse"] or 0.0 for name in (self.name, FALLBACK))
        return max(1.0, theirs / ours) if ours else 1.0

    def error_at(self, leads: np.ndarray) -> np.ndarray:
        """The mean absolute error to expect at each lead, in kW, from whichever forecaster serves it."""
        usual, late = self.calibration.at_leads(leads), self.late_calibration.at_leads(leads)
        return np.where(self.task.is_usual(leads), usual, late)

    def describe(self) -> str:
        """One line that names what has weight in the forecast."""
        text = self.forecaster.describe()
        if isinstance(self.forecaster, LongRangeRecord) and self.task.known_ahead:
            text = "an additive model of trend, calendar and weather, run over the weather of earlier years"
        weights = {member.name: member.weight for member in self.members if member.kind == "own"}
        if self.pretrained is not None and self.pretrained.weight >= _LEAST_WEIGHT:
            weights = {name: weight * (1 - self.pretrained.weight) for name, weight in weights.items()}
            weights["Chronos-2"] = self.pretrained.weight
        return "; ".join([text, *(f"{name} has a weight of {weight:.0%}" for name, weight in weights.items())])
