"""params.yaml as a whole."""

import re
from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from pydantic import Field, PositiveInt, field_validator, model_validator

from evoload.core.config.base import Duration, Gap, Section
from evoload.core.config.feeds import PublishSettings, SourcesSettings
from evoload.core.config.learners import LearnerSpec
from evoload.core.config.live import DriftSettings, LiveSettings, RetrainSettings
from evoload.core.config.models import ModelSpec
from evoload.core.config.presets import SEARCH_BUDGETS, TRAIN_BUDGETS, Preset, SearchBudget, TrainBudget, overridden
from evoload.core.config.reading import ReadingOptions
from evoload.core.config.search import SearchSettings
from evoload.core.durations import LONGEST_HORIZON, WEEK, parse_duration
from evoload.core.errors import SettingsError

FORMAT_VERSION = 2
_LONGEST_CLOSURE_DAYS = 366

_SHALLOW_BYTES = 10_000
"""A longer file could be nested deeply enough to crash libyaml."""


class ForecastSettings(Section):
    """What to forecast, and how hard to try."""

    horizon: Duration = Field(default="24h", description="How far ahead, from one step to 366d.")
    country: str | None = Field(
        default=None, description="ISO code for holidays, such as GB or DE-BY; 'none' for no holidays."
    )
    closures: tuple[date, ...] = Field(
        default=(), description="The site's own days off: dates, or ranges as FIRST..LAST."
    )
    preset: Preset = Field(default="quick", description="The budget of the search and the training.")
    seed: int = Field(default=0, ge=0, lt=2**31, description="The same data, settings and seed give the same model.")
    gap: Gap = Field(
        default="auto",
        description="The usual time from the last reading to the start of a forecast, up to 8d; `auto` infers it.",
    )
    pretrained: str | None = Field(
        default=None,
        min_length=1,
        description="A Chronos-2 model's name or folder; `auto` is amazon/chronos-2 unless the preset is quick.",
    )
    exclude: tuple[str, ...] = Field(
        default=(), description="Days to leave out of fitting and scoring: dates, or ranges as FIRST..LAST."
    )

    @property
    def excluded(self) -> tuple[tuple[date, date], ...]:
        """The first and last day of each span of `exclude`."""
        return tuple(map(_span, self.exclude))

    @field_validator("exclude", mode="before")
    @classmethod
    def _as_spans(cls, value: Any) -> list[str]:
        return [f"{first}..{last}" for first, last in sorted(set(map(_span, _items(value))))]

    @field_validator("horizon")
    @classmethod
    def _at_most_a_year(cls, value: str) -> str:
        if parse_duration(value) > LONGEST_HORIZON:
            raise ValueError(f"{value} is longer than the limit of 366d. Use a shorter horizon.")
        return value

    @field_validator("country", mode="before")
    @classmethod
    def _norway(cls, value: Any) -> Any:
        return "NO" if value is False else value  # YAML reads a bare NO as false

    @field_validator("closures", mode="before")
    @classmethod
    def _expand_ranges(cls, value: Any) -> list[date]:
        return sorted({day for item in _items(value) for day in _days(item)})


def _items(value: Any) -> list[object]:
    if isinstance(value, Iterable) and not isinstance(value, str | dict):
        return list(value)
    return list(re.findall(r"[^,\s]+", str(value or "")))


def _span(item: object) -> tuple[date, date]:
    ends = str(item).split("..")
    try:
        first, last = (date.fromisoformat(end.strip()[:10]) for end in (ends[0], ends[-1]))
    except ValueError:
        raise ValueError(f"{item!r} is not a date. Write 2024-12-24, or 2024-12-24..2025-01-02.") from None
    if last < first:
        raise ValueError(f"{item!r} must run forwards.")
    return first, last


def _days(item: object) -> list[date]:
    first, last = _span(item)
    if (last - first).days > _LONGEST_CLOSURE_DAYS:
        raise ValueError(f"{item!r} must run forwards, for at most a year.")
    return [first + timedelta(n) for n in range((last - first).days + 1)]


class SplitSettings(Section):
    """How the history is divided."""

    test: float = Field(
        default=0.2, gt=0, lt=1, description="The last share of the history: reported, and used for nothing."
    )
    promotion: float = Field(default=0.1, gt=0, lt=1, description="The share before it, which decides promotion.")
    validation: Literal["spread", "last"] = Field(
        default="spread", description="Whether validation is every fifth week, or the last fifth."
    )

    @model_validator(mode="after")
    def _leaves_room_to_fit(self) -> Self:
        if self.test + self.promotion > 0.8:
            raise ValueError("test and promotion together must leave at least 0.2 of the history to fit on.")
        return self

    @property
    def spread(self) -> bool:
        return self.validation == "spread"


class TrainSettings(Section):
    """The final fit. A value left empty comes from the preset."""

    networks: PositiveInt | None = Field(default=None, description="How many of the best networks enter the blend.")
    max_steps: PositiveInt | None = Field(default=None, description="Most training steps of each network.")
    patience: PositiveInt = Field(default=3, description="Checks on validation without a gain before training stops.")
    trees: int | None = Field(default=None, ge=0, description="Most boosted trees; 0 leaves them out of the blend.")
    rows: int | None = Field(default=None, ge=200, description="Most origin-lead pairs sampled to train on.")
    folds: int = Field(default=10, ge=2, le=100, description="Folds of the time-series cross-validation.")
    learners: tuple[LearnerSpec, ...] = Field(
        default=(), description="Further members for the blend, each with a `class` and its `options`."
    )


class PromotionSettings(Section):
    """What a model must show to become the champion."""

    min_gain: float = Field(default=0.01, ge=0, lt=1, description="The share by which its RMSE must be lower.")
    approval: Literal["auto", "manual"] = Field(
        default="auto", description="With `manual`, a winner waits as the challenger for `evoload promote`."
    )
    experiments: bool = Field(default=False, description="Whether the model of `dvc exp run` can be promoted unasked.")


class Settings(Section):
    """All of params.yaml. `Settings()` has the defaults, and docs/settings.md lists every key.

    Attributes:
        data: How the readings are read.
        forecast: What to forecast, and how hard to try.
        model: Which model to fit.
        split: How the history is divided.
        search: The search for networks.
        train: The final fit.
        promotion: What a model must show to become the champion.
        live: The live service.
        drift: When errors count as drift.
        retrain: How a challenger is trained and judged.
        sources: Where readings and weather are fetched from.
        publish: Where forecasts are sent.
    """

    version: Literal[1, 2] = Field(default=2, description="The version of the project's format.")
    name: str = Field(
        default="evoload", pattern=r"^[\w.-]+$", description="The MLflow experiment and registered model."
    )
    site_id: str | None = Field(default=None, description="Tells this project's models from another site's.")
    data: ReadingOptions = ReadingOptions()
    forecast: ForecastSettings = ForecastSettings()
    model: ModelSpec = ModelSpec()
    split: SplitSettings = SplitSettings()
    search: SearchSettings = SearchSettings()
    train: TrainSettings = TrainSettings()
    promotion: PromotionSettings = PromotionSettings()
    live: LiveSettings = LiveSettings()
    drift: DriftSettings = DriftSettings()
    retrain: RetrainSettings = RetrainSettings()
    workers: int = Field(
        default=2, ge=1, le=64, description="One-thread processes that train. It never changes a result."
    )
    scheduler: str | None = Field(
        default=None, description="The address of a Dask scheduler whose workers train the search's candidates."
    )
    sources: SourcesSettings = SourcesSettings()
    publish: PublishSettings = PublishSettings()

    @property
    def is_blend(self) -> bool:
        """Whether a fit aims at the blend, and not at a named model or the long-range one."""
        return not self.model.is_named and parse_duration(self.forecast.horizon) <= WEEK

    @property
    def search_budget(self) -> SearchBudget:
        """The preset's budget for the search, with what `search` overrides."""
        return overridden(SEARCH_BUDGETS[self.forecast.preset], self.search, self.search.space)

    @property
    def fit_seconds(self) -> float:
        """The time after which one learner's final fit is taken to hang."""
        return max(3600, 10 * self.search.trial_seconds)

    @property
    def train_budget(self) -> TrainBudget:
        """The preset's budget for the final fit, with what `train` overrides."""
        return overridden(TRAIN_BUDGETS[self.forecast.preset], self.train)


def load_settings(path: Path) -> Settings:
    """Read and check a params.yaml."""
    return Settings.parse(read_yaml(path), path.name)


def read_yaml(path: Path) -> Any:
    try:
        return deepcopy(_parsed(path.read_bytes()))
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}.") from error
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        raise SettingsError(f"{path.name} is not valid YAML{where}: {getattr(error, 'problem', error)}.") from error


@lru_cache(maxsize=2)
def _parsed(content: bytes) -> Any:
    """One command looks at params.yaml several times."""
    if yaml.__with_libyaml__ and len(content) < _SHALLOW_BYTES:
        with suppress(yaml.YAMLError):  # it is ten times as quick, and its errors say less
            return yaml.load(content, yaml.CSafeLoader)
    return yaml.safe_load(content)
