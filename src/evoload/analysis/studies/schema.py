"""What a study's YAML file may hold."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, model_validator

from evoload.analysis.studies.budget import PRESET_LIMITS, StudyBudget, StudyPreset
from evoload.core.config.base import Duration, Section
from evoload.core.config.models import ModelSpec
from evoload.core.config.search import GeneticSettings
from evoload.core.durations import DAY, HOUR, MINUTE, WEEK, format_duration, parse_duration

VERSION = 1
OWN_ROWS = ("evoload", "evoload_load_only")
_NOT_FOR_NET_LOAD = ("arima", "rbf", "grbf", "extreme_sae")
_RESERVED_LABELS = (*OWN_ROWS, "persistence", "yesterday", "seasonal_naive", "week_mean")

MeasureName = Literal["rmse", "mae", "cv_pct", "mape_pct", "mse", "r2", "nmbe_pct", "rmse_0_to_1"]
MEASURES = {
    "rmse": "RMSE", "mae": "MAE", "cv_pct": "CV %", "mape_pct": "MAPE %", "mse": "MSE", "r2": "R²",
    "nmbe_pct": "NMBE %", "rmse_0_to_1": "RMSE, 0 to 1",
}  # fmt: skip
FigureName = Literal[
    "summary", "daily", "heat_map", "boxes", "weather", "pacf", "overlay", "residuals", "periods", "season", "weekday",
    "lead",
]  # fmt: skip
Analysis = Literal[
    "importances", "learning_curve", "ablation", "folds", "seasons", "weekdays", "corrupted_day", "controls"
]


def _span(value: Any) -> Any:
    """`1..4` stands for 1, 2, 3 and 4."""
    ends = re.fullmatch(r"(\d{1,4})\.\.(\d{1,4})", value) if isinstance(value, str) else None
    return tuple(range(int(ends[1]), int(ends[2]) + 1)) if ends else value


def _step(value: str) -> str:
    step = parse_duration(value)
    if step % MINUTE or DAY % step:
        raise ValueError(f"a step is whole minutes that divide a day, like 15min, 1h or 1d, not {value}.")
    return value


Values = Annotated[tuple[int | float, ...], BeforeValidator(_span), Field(min_length=1)]
Step = Annotated[Duration, AfterValidator(_step)]


def step_name(step: timedelta) -> str:
    return "60min" if step == HOUR else format_duration(step)


class StudyData(Section):
    """A paper's data: how to know it, and how to read it."""

    title: str
    caveat: str = Field(default="", description="How this copy differs from the paper's.")
    first: date
    last: date
    mean_kw: float
    column: str | None = None
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] = Field(default="kW", description="Of the file and the scores.")
    timezone: str = "UTC"
    stamp: Literal["start", "end"] | None = None
    country: str | None = None
    sensors: dict[str, tuple[str, ...]] = Field(default={}, description="The other columns, in groups.")
    forecast_column: str | None = Field(default=None, description="Someone's own day-ahead forecast; never an input.")
    parts: tuple[str, ...] = Field(default=(), description="The columns of its sub-meters.")
    zeros_missing: bool = False
    sums_of: Step | None = Field(default=None, description="The paper adds up readings of this step.")


class StudySearch(Section):
    """Settings to be chosen on validation."""

    strategy: Literal["ga", "grid"] = "grid"
    genes: dict[str, Values] = Field(min_length=1, description="window, units, depth, or any of the model's options.")
    layer: str | None = Field(default=None, description="What is added `depth` times, such as 'lstm {units}'.")
    keep: dict[str, Values] = Field(default={}, description="Values that stay in a grid that a preset thins.")
    population: int = Field(default=20, ge=2, le=1000)
    generations: int = Field(default=20, ge=1, le=1000)
    ga: GeneticSettings = GeneticSettings()

    @model_validator(mode="after")
    def _layer_suits_genes(self) -> Self:
        if ("units" in self.genes) != ("{units}" in (self.layer or "")) or ("depth" in self.genes and not self.layer):
            raise ValueError("the genes `units` and `depth` go with a `layer`, such as 'lstm {units}'.")
        return self

    def applied(self, spec: ModelSpec, values: dict[str, Any]) -> ModelSpec:
        """`spec` with a candidate's values in it."""
        found = spec.model_dump()
        if "window" in values:
            found |= {"window": values["window"], "lags": None}
        if self.layer:
            added = [self.layer.replace("{units}", str(values.get("units")))] * int(values.get("depth", 1))
            found["layers"] = [*(spec.layers or ()), *added]
        if options := {name: value for name, value in values.items() if name not in ("window", "units", "depth")}:
            found["options"] = dict(spec.options or {}) | options
        return ModelSpec.parse(found)


class StudyEntry(Section):
    """One row of the results."""

    model: dict[str, Any] = Field(default={}, description="As the `model` block of params.yaml.")
    like: str | None = Field(default=None, description="Start from what an earlier row settled on.")
    eliminate: bool = Field(default=False, description="Drop columns by recursive feature elimination.")
    search: StudySearch | None = None
    staged: tuple[str, ...] = Field(default=(), description="Go through these rows until one does not help.")

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.like,) if self.like else self.staged

    def spec(self, earlier: dict[str, ModelSpec]) -> ModelSpec:
        """The model before any search."""
        start = earlier[self.needs[0]].model_dump() if self.needs else {}
        return ModelSpec.parse(start | self.model, "model")


class Task(Section):
    step: Step
    name: str | None = Field(default=None, pattern=r"^[\w.-]+$", description="By default, the step.")
    or_own_step: bool = Field(default=False, description="Where the file is too coarse, use its step; else skip.")
    horizon: Duration | None = Field(default=None, description="By default, one step.")
    monthly: bool = Field(default=False, description="Forecast the next month's mean. The step is then 1d.")
    test: float = Field(default=0.3, gt=0, le=0.8, description="The last share of the time, which is only scored.")
    test_days: PositiveInt | None = Field(default=None, description="A shorter test period, where that share allows.")
    keep_zeros: bool = Field(default=False, description="Only for data whose zeros mean missing: take them as read.")
    load_only: bool = Field(default=False, description="Add evoload without its weather and sensors.")
    models: dict[Annotated[str, Field(pattern=r"^[\w.-]+$")], StudyEntry] = Field(default={}, description="By label.")
    figures: tuple[FigureName, ...] = ("overlay",)
    pacf_lags: PositiveInt = Field(default=48, le=2000, description="How far the `pacf` figure reaches.")
    analyses: dict[Analysis, str] = Field(default={}, description="For each analysis, the row whose model it uses.")
    folds: int = Field(default=10, ge=2, le=100)
    net_load: Literal["split", "solar"] | None = Field(
        default=None, description="From the net load, estimate its parts, or solar output at the end of the horizon."
    )

    @property
    def title(self) -> str:
        return self.name or ("1month" if self.monthly else step_name(parse_duration(self.step)))

    def test_start(self, length: int, step: timedelta) -> int:
        """The position at which the test period starts, among so many intervals."""
        start = int(length * (1 - self.test) + 1e-9)
        return max(start, length - self.test_days * (DAY // step)) if self.test_days and not self.monthly else start

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        step = parse_duration(self.step)
        if self.monthly and (step != DAY or self.horizon or self.analyses or set(self.figures) - {"overlay"}):
            raise ValueError("a monthly task has the step 1d, no horizon, no analyses and no figure but overlay.")
        if self.horizon and (parse_duration(self.horizon) > WEEK or parse_duration(self.horizon) % step):
            raise ValueError("the horizon must be a whole number of steps, and at most 7d.")
        if self.net_load:
            plain = not any(entry.search or entry.needs or entry.eliminate for entry in self.models.values())
            if not plain or self.monthly or self.analyses or set(self.figures) - {"overlay"}:
                raise ValueError("a net_load task has plain models, no analyses and no figure but overlay.")
            if step > 6 * HOUR or parse_duration(self.horizon or step) > DAY:
                raise ValueError("a net_load task has a step of at most 6h, and a horizon of at most 24h.")
        if taken := [label for label in self.models if label in _RESERVED_LABELS]:
            raise ValueError(f"{taken[0]!r} is a row that every task has. Give the model another name.")
        if absent := [label for label in self.analyses.values() if label not in self.models]:
            raise ValueError(f"an analysis names {absent[0]!r}, which is none of this task's models.")
        return self


class PublishedTable(Section):
    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str | int | float, ...], ...]

    @model_validator(mode="after")
    def _is_even(self) -> Self:
        if any(len(row) != len(self.columns) for row in self.rows):
            raise ValueError("each row needs one value for each column.")
        return self


class Published(Section):
    """What the paper reports for one task on one data set."""

    scores: dict[str, dict[MeasureName, float]] = Field(default={}, description="By model, then by measure.")
    tables: tuple[PublishedTable, ...] = ()
    note: str = ""


class Study(Section):
    version: Literal[1]
    title: str
    paper: str = ""
    method: str = Field(default="", description="A few sentences for the top of the page.")
    departures: tuple[str, ...] = Field(default=(), description="Where every preset differs from the paper.")
    sensors: bool = Field(default=False, description="Whether a known data set's other columns are read.")
    buildings: PositiveInt = Field(default=1, description="Above 1, a folder holds a file for each building.")
    measures: tuple[MeasureName, ...] = Field(default=("rmse", "mae", "cv_pct"), description="Those on the page.")
    tasks: tuple[Task, ...] = Field(min_length=1)
    presets: dict[StudyPreset, StudyBudget] = Field(default={}, description="Changes to each preset's limits.")
    datasets: dict[str, StudyData] = Field(default={}, description="Known data sets, beside the public ones.")
    published: dict[str, dict[str, Published]] = Field(default={}, description="By data set, then by task.")
    elsewhere: tuple[PublishedTable, ...] = Field(default=(), description="Figures on data that is not public.")

    def budget(self, preset: StudyPreset) -> StudyBudget:
        changes = self.presets.get(preset, StudyBudget()).model_dump(exclude_unset=True)
        return StudyBudget.parse(PRESET_LIMITS[preset] | changes)

    def with_needs(self, labels: Iterable[str]) -> set[str]:
        """These rows, and those that they build on, in any task."""
        wanted = set(labels)
        for task in reversed(self.tasks):
            for label, entry in reversed(task.models.items()):
                if label in wanted:
                    wanted.update(entry.needs)
        return wanted

    @property
    def of_net_load(self) -> bool:
        return any(task.net_load for task in self.tasks)

    @model_validator(mode="after")
    def _rows_can_be_built(self) -> Self:
        if self.of_net_load and (self.buildings > 1 or not all(task.net_load for task in self.tasks)):
            raise ValueError("a study of net load has one building, and `net_load` in every task.")
        titles = [task.title for task in self.tasks]
        if len(set(titles)) < len(titles):
            raise ValueError("two tasks have the same step. Give one of them a `name`.")
        specs: dict[str, ModelSpec] = {}
        for label, entry in (pair for task in self.tasks for pair in task.models.items()):
            if absent := [name for name in entry.needs if name not in specs]:
                raise ValueError(f"{label}: no earlier row is called {absent[0]!r}.")
            try:
                spec = entry.spec(specs)
                if search := entry.search:
                    spec = search.applied(spec, {name: values[-1] for name, values in search.genes.items()})
            except ValueError as error:
                raise ValueError(f"{label}: {error}") from None
            if spec.name == "evoload":
                raise ValueError(f"{label}: give the model a `name` other than evoload, which every task has.")
            if self.of_net_load and spec.name in _NOT_FOR_NET_LOAD:
                raise ValueError(f"{label}: a net_load task takes a network or a scikit-learn model, not {spec.name}.")
            specs[label] = spec
        return self
