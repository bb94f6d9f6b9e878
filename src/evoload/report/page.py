"""The report: one HTML file that needs no network."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import pandas as pd
import yaml

from evoload.core.config.settings import Settings
from evoload.core.errors import GapError, SettingsError
from evoload.evaluation.quantiles import LEVELS
from evoload.evaluation.verdict import against_text
from evoload.features.calendar import describe_calendar
from evoload.features.regions import choose_country, name_code, standard_code
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.fallback import weather_notes
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.models.peaks import Per
from evoload.models.prediction import Caveat
from evoload.report import charts
from evoload.report.answer import Answer, PeakOutlook
from evoload.report.data_charts import portray
from evoload.report.error_charts import Folds, error_charts
from evoload.report.evidence import replayed_evidence, tested_evidence
from evoload.report.search import search_section
from evoload.report.summary import OBSERVED_WEATHER, WITHOUT_WEATHER, RunSummary
from evoload.report.templating import render
from evoload.report.trust import CHANCE, RULES, judge, with_gap
from evoload.report.units import Unit
from evoload.site.issuing import lacks_weather
from evoload.training.search.trials import SearchResult

MEANINGS = {
    NAME: "this model",
    WITHOUT_WEATHER: "the same, with no weather for the horizon",
    OBSERVED_WEATHER: "the same, given the weather that came",
    **RULES,
}

_MOST_DAYS_LISTED = 35
"""A longer forecast is listed by the month."""
_LONGEST_DAY_HOURS = 25
_SHOWN_SETTINGS = {"data", "forecast", "model", "split", "search", "train", "promotion"}
"""The others may hold addresses and secrets, and do not shape the model."""
_ONLY_FOR_PROJECTS = {
    "split": {"test", "promotion"},
    "search": {"compare"},
    "train": {"folds"},
    "promotion": {"approval"},
}


class Report:
    """All that a meter and a model show, worked out once. Only the opening depends on the forecast."""

    def __init__(
        self,
        meter: Meter,
        model: Model,
        searches: Sequence[SearchResult] = (),
        summary: RunSummary | None = None,
        backtest: pd.DataFrame | None = None,
        *,
        settings: Settings | None = None,
        version: int | None = None,
    ) -> None:
        """`summary` and `backtest` are those of a pipeline's test period, if the model had one.

        `version` is the model's in the registry; by default, the champion of `summary`.
        """
        self.meter = meter
        self.unit = Unit.fitting(meter.load)
        self._model = model
        prepared, history = model.prepare(meter)
        if summary is None or backtest is None:
            evidence = replayed_evidence(prepared, model)
        else:
            evidence = tested_evidence(prepared, history, summary, backtest)
        self._evidence = evidence
        self._uses_weather = bool(history.task.known_ahead) and not (
            history.task.is_long_range or model.manifest.baseline
        )
        self._limit = settings.live.peak_limit if settings else None
        self._notes = [*model.notes, *(summary.notes if summary else ())]
        self._effects = lru_cache(maxsize=1)(self._effects_chart)  # a dashboard asks for the same again and again
        version = version or (summary.registry.champion_version if summary else None)
        meanings = {evidence.name: MEANINGS[NAME]} | MEANINGS
        self._sections: dict[str, Any] = {
            "meter": meter,
            "unit": self.unit,
            "manifest": model.manifest,
            "members": model.members.to_dict("records"),
            "holidays": _holidays(model.manifest.task, settings),
            "summary": summary,
            "champion": version,
            "passed_over": summary is not None and summary.registry.version != version,
            "portrait": portray(meter, history, self.unit),
            "evidence": evidence,
            "scores": {name: evidence.scores[name] for name in meanings if name in evidence.scores},
            "meanings": meanings,
            "against": against_text(evidence.gain(evidence.name)),
            "chance": CHANCE,
            "errors": error_charts(evidence, meter, self.unit),
            "folds": Folds.of(summary),
            "search": search_section(searches, meter.step, self.unit) if searches else None,
            "limit": self._limit,
            "read_until": meter.end.tz_convert(meter.timezone),
            "parameters": _parameters(settings, in_project=version is not None) if settings else {},
        }

    def render(self, forecast: Forecast, page: str = "report.html", **more: Any) -> str:
        """Every figure of the opening is a view of `forecast`, so none can contradict another."""
        meter, model, task = self.meter, self._model, self._model.manifest.task
        table = forecast.table(LEVELS.values())
        answer = Answer.of(table, meter.step, meter.timezone)
        blind = lacks_weather(model, meter, forecast.timestamps)
        trust = judge(self._evidence, model.name, meter, answer, self.unit, self._uses_weather, blind)
        is_own = forecast.model == model.name and forecast.origin == meter.end + task.gap
        stand_in = forecast.caveat in (Caveat.FALLBACK, Caveat.STALE_INPUT) and not is_own
        said_by_trust = {*weather_notes(task), *model.manifest.weather_notes} if self._uses_weather else set()
        peak = PeakOutlook.of(forecast, self._limit)
        opening: dict[str, Any] = {
            "answer": answer,
            "peak": peak,
            "peaks": self._peaks(forecast),
            "served_by": forecast.label,
            "stand_in": stand_in,
            "trust": trust if stand_in else with_gap(trust, task.gap, forecast.origin - meter.end),
            "effects_chart": None if stand_in else self._effects(answer.origin, answer.steps),
            "notes": [note for note in dict.fromkeys([*self._notes, *forecast.notes]) if note not in said_by_trust],
            "forecast_chart": charts.forecast_chart(meter, table, self.unit, peak, self._limit),
        }
        return render(page, **self._sections, **opening, **more)

    def _effects_chart(self, origin: pd.Timestamp, steps: int) -> charts.Chart | None:
        model = self._model
        if not model.manifest.members:
            return None
        when = {"start": origin} if steps == model.manifest.task.horizon_steps else {"day": origin.date()}
        try:
            return charts.effects_chart(model.explain(self.meter, **when), self.meter.timezone, self.unit)
        except GapError:  # a site may serve from further back than the model reaches by itself
            return None

    def _peaks(self, forecast: Forecast) -> dict[str, Any]:
        """Of each of the forecast's days or months, if it is longer than a day."""
        hours = forecast.hours.sum()
        per: Per = "day" if hours <= 24 * _MOST_DAYS_LISTED else "month"
        if hours <= _LONGEST_DAY_HOURS:
            return {"per": per, "rows": []}
        table = forecast.peak(self._limit, per)
        return {
            "per": per,
            "rows": table.assign(time=table["time"].dt.tz_convert(self.meter.timezone)).to_dict("records"),
        }


def _holidays(task: ForecastTask, settings: Settings | None) -> str:
    """The model's own calendar. The settings give the reason only while they still lead to it."""
    code = standard_code(task.country)
    with suppress(SettingsError):
        if settings and choose_country(settings.forecast.country, task.timezone) == code:
            return describe_calendar(settings.forecast.country, task.timezone).removeprefix("Holidays: ")
    return f"{name_code(code)}, as when the model was fitted."


def _parameters(settings: Settings, in_project: bool) -> dict[str, str]:
    """Each block's keys on one line of YAML, but for those left to the file or the preset."""
    unused = None if in_project else _ONLY_FOR_PROJECTS
    blocks = settings.model_dump(mode="json", include=_SHOWN_SETTINGS, exclude=unused, exclude_none=True)
    given = {name: {key: each for key, each in block.items() if each not in ([], {})} for name, block in blocks.items()}
    return {name: _on_one_line(block) for name, block in given.items() if block}


def _on_one_line(block: dict[str, object]) -> str:
    text = yaml.safe_dump(block, default_flow_style=True, sort_keys=False, allow_unicode=True, width=float("inf"))
    return text.strip().removeprefix("{").removesuffix("}")
