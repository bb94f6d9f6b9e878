"""manifest.json: everything about a model but its weights."""

from datetime import datetime

from pydantic import BaseModel

from evoload.evaluation.intervals import Calibration
from evoload.evaluation.metrics import Scores
from evoload.features.seasonal import SeasonalRegression
from evoload.features.task import ForecastTask
from evoload.models.learners.base import BlendMember
from evoload.models.named.forecaster import NamedRecord
from evoload.wording import counted

FORMAT_VERSION = 2


class Manifest(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    evoload_version: str
    name: str
    """`evoload`, a named model, or the baseline that serves in the place of either."""
    frame: ForecastTask
    fitted_until: datetime
    data_hash: str
    floor: float | None
    """Zero where the load was never negative."""
    calibration: Calibration
    validation: dict[str, Scores]
    scaler: SeasonalRegression | None = None
    parts: tuple[BlendMember, ...] = ()
    spare: BlendMember | None = None
    """The no-weather model: boosted trees fitted without weather, for when it is missing."""
    named: NamedRecord | None = None
    """What a named model has in place of a scaler and parts."""
    notes: tuple[str, ...] = ()
    files: dict[str, str] = {}
    """The SHA-256 hash of each file beside the manifest."""

    @property
    def learners(self) -> list[BlendMember]:
        """The members that have a file."""
        return [part for part in (*self.parts, self.spare) if part is not None and part.is_learner]

    def describe(self) -> str:
        """The winning network, and what it is blended with."""
        if self.named is not None:
            return self.named.describe()
        if not self.parts:
            return f"the {self.name} baseline"
        learners = sorted((part for part in self.parts if part.kind != "seasonal"), key=lambda p: p.kind != "network")
        others = sum(part.kind == "network" for part in learners[1:])
        rest = [counted(others, "more network")] if others else []
        if any(part.kind == "boosting" for part in learners[1:]):
            rest.append("boosted trees")
        rest += dict.fromkeys(part.kind for part in learners[1:] if part.kind not in ("network", "boosting"))
        return learners[0].describe() + (f", blended with {' and '.join(rest)}" if rest else "")
