"""Each preset's limits on a study's work. `paper` limits only the slow models' rows."""

from typing import Any, Literal

from pydantic import Field, PositiveInt, field_validator

from evoload.core.config.base import Section
from evoload.core.config.settings import Settings

StudyPreset = Literal["quick", "standard", "thorough", "paper"]


class StudyBudget(Section):
    """An empty limit is no limit."""

    readings: PositiveInt | None = Field(default=None, description="The latest readings that a task uses.")
    values: PositiveInt | None = Field(default=None, description="The same, times the number of columns.")
    stretch: PositiveInt | None = Field(default=None, description="Readings before the test that a paper's model gets.")
    rows: PositiveInt | None = Field(default=None, description="Rows that it is fitted on.")
    slow_rows: PositiveInt | None = Field(default=None, description="The same for ARIMA, kNN, SVR and the GRBF net.")
    trial_rows: PositiveInt | None = Field(default=None, description="The same in a search or an analysis.")
    steps: PositiveInt | None = Field(default=None, description="A network's gradient steps.")
    trial_steps: PositiveInt | None = Field(default=None, description="The same in a search or an analysis.")
    adam: float | None = Field(default=None, gt=0, description="Train with Adam at this rate, in place of SGD.")
    units: PositiveInt | None = Field(default=None, description="Units of a network's layer.")
    full_size: tuple[str, ...] = Field(default=(), description="The rows whose layers keep all their units.")
    window: PositiveInt | None = Field(default=None, description="The longest window that a search tries.")
    depth: PositiveInt | None = Field(default=None, description="The most layers that a search tries.")
    trees: PositiveInt | None = Field(default=None, description="Trees of an ensemble.")
    population: int | None = Field(default=None, ge=2)
    generations: PositiveInt | None = None
    grid: PositiveInt | None = Field(default=None, description="Points of a grid, and groups of an ablation.")
    folds: int | None = Field(default=None, ge=2)
    fold_rows: PositiveInt | None = Field(default=None, description="Forecasts scored in a fold or a season.")
    buildings: PositiveInt | None = None
    lean: bool = Field(default=False, description="Use one worker on over a million steps, to save memory.")
    seconds: float | None = Field(default=None, gt=0, description="A fit that takes longer is taken to hang.")
    evoload: dict[str, Any] = Field(default={}, description="`search` and `train` blocks for the evoload rows.")

    @field_validator("evoload")
    @classmethod
    def _are_settings(cls, blocks: dict[str, Any]) -> dict[str, Any]:
        if set(blocks) - {"search", "train"}:
            raise ValueError("it takes only the blocks `search` and `train` of params.yaml.")
        Settings.parse(blocks)
        return blocks


PRESET_LIMITS: dict[str, dict[str, Any]] = {
    "quick": {
        "readings": 110_000, "values": 1_000_000, "stretch": 100_000, "rows": 30_000, "slow_rows": 4000,
        "trial_rows": 8000, "steps": 1000, "trial_steps": 200, "adam": 0.005, "units": 32, "window": 36, "depth": 3,
        "trees": 30, "population": 4, "generations": 2, "grid": 8, "folds": 10, "fold_rows": 20_000, "seconds": 240,
        "lean": True,
    },
    "standard": {
        "stretch": 500_000, "rows": 150_000, "slow_rows": 10_000, "trial_rows": 40_000, "steps": 6000,
        "trial_steps": 800, "adam": 0.003, "units": 128, "depth": 6, "population": 8, "generations": 4, "grid": 32,
        "fold_rows": 100_000, "seconds": 3600, "lean": True,
    },
    "thorough": {
        "rows": 600_000, "slow_rows": 20_000, "trial_rows": 150_000, "steps": 30_000, "trial_steps": 3000,
        "adam": 0.002, "units": 256, "population": 16, "generations": 8, "seconds": 6 * 3600,
    },
    "paper": {"rows": 10_000_000, "slow_rows": 20_000},
}  # fmt: skip
