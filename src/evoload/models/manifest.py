"""manifest.json: everything about a model but its weights."""

from datetime import datetime

from pydantic import BaseModel

from evoload.core.wording import counted
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import Scores
from evoload.features.seasonal import SeasonalRegression
from evoload.features.task import ForecastTask
from evoload.models.distribution.intervals import Calibration
from evoload.models.learners.base import BlendMember
from evoload.models.named.forecaster import NamedRecord
from evoload.models.pretrained.member import PretrainedMember

FORMAT_VERSION = 6
LONG_RANGE_FILE = "long_range.npz"


class LateModel(BaseModel, frozen=True):
    """What forecasts the leads outside the horizon at the usual gap."""

    name: str
    """`evoload`, or a baseline."""
    calibration: Calibration
    regression: SeasonalRegression | None = None
    trees: BlendMember | None = None
    """Boosted trees that correct that regression where the weather is known."""
    gain: float = 1.0
    """The share of the regression's error, as `calibration` has it, that they leave."""


class Manifest(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    evoload_version: str
    name: str
    """`evoload`, a named model, or the baseline that serves in the place of either."""
    task: ForecastTask
    """The forecasting task: step, horizon, calendar and inputs."""
    fitted_until: datetime
    data_hash: str
    floor: float | None
    """Zero where the load was never negative."""
    calibration: Calibration
    validation: dict[str, Scores]
    regression: SeasonalRegression | None = None
    """The seasonal regression, with the scales of the inputs."""
    members: tuple[BlendMember, ...] = ()
    """The members of the blend."""
    no_weather_model: BlendMember | None = None
    """The no-weather model: boosted trees fitted without weather, for when it is missing."""
    named: NamedRecord | None = None
    """What a named model has in place of a seasonal regression and blend members."""
    late: LateModel | None = None
    """Models of formats 1 and 2 have none."""
    long_range: bool = False
    """Whether it is the additive model over past weather, which has no members and no late model of its own."""
    pretrained: PretrainedMember | None = None
    notes: tuple[str, ...] = ()
    files: dict[str, str] = {}
    """The SHA-256 hash of each file beside the manifest."""

    @property
    def learners(self) -> list[BlendMember]:
        """The members that have a file."""
        return [member for member in (*self.members, self.no_weather_model) if member is not None and member.is_learner]

    @property
    def baseline(self) -> str | None:
        """The naive forecast that is all there is of the model, or all but its pretrained member."""
        if self.pretrained is not None:
            return self.pretrained.baseline
        return self.name if self.name in ALL_BASELINES else None

    def describe(self) -> str:
        """The winning network, and what it is blended with."""
        if self.pretrained is None:
            return self._describe_fitted()
        return f"{self._describe_fitted()}; Chronos-2 has a weight of {self.pretrained.weight:.0%}"

    def _describe_fitted(self) -> str:
        if self.named is not None:
            return self.named.describe()
        if self.long_range:
            weather = " and weather, run over the weather of earlier years" if self.task.known_ahead else ""
            return (
                f"an additive model of trend, calendar{weather}"
                if weather
                else "an additive model of trend and calendar"
            )
        if not self.members:
            return f"the {self.baseline} baseline"
        learners = sorted(
            (member for member in self.members if member.kind != "seasonal"), key=lambda p: p.kind != "network"
        )
        others = sum(member.kind == "network" for member in learners[1:])
        rest = [counted(others, "more network")] if others else []
        if any(member.kind == "boosting" for member in learners[1:]):
            rest.append("boosted trees")
        rest += dict.fromkeys(
            member.describe() for member in learners[1:] if member.kind not in ("network", "boosting")
        )
        joined = " and ".join(filter(None, [", ".join(rest[:-1]), *rest[-1:]]))
        return learners[0].describe() + (f", blended with {joined}" if rest else "")
