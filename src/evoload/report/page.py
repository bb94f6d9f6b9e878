"""The report: one HTML file that needs no network."""

from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import pandas as pd
import yaml

from evoload.core.config.settings import Settings
from evoload.core.durations import WEEK
from evoload.core.errors import GapError, SettingsError
from evoload.evaluation.quantiles import LEVELS
from evoload.evaluation.verdict import against_text
from evoload.features.calendar import describe_calendar
from evoload.features.regions import choose_country, name_code, standard_code
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.meter.text import to_csv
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
from evoload.site.verdict import ForecastVerdict, forecast_troubles, skill_trouble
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
_MOST_SUSPECTS = 3
_MOST_ROWS_CARRIED = 3000
"""A longer table is not put into the page for downloading."""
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
        needs_no_weather = history.task.is_long_range or model.manifest.baseline
        self._uses_weather = bool(history.task.known_ahead) and not needs_no_weather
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

    def render(
        self, forecast: Forecast, page: str = "report.html", verdict: ForecastVerdict | None = None, **more: Any
    ) -> str:
        """Every figure of the opening is a view of `forecast`, so none can contradict another.

        The `verdict` is a live site's. Without one, it rests on the forecast and on this report's evidence.
        """
        meter, model, task = self.meter, self._model, self._model.manifest.task
        table = forecast.table(LEVELS.values())
        answer = Answer.of(table, meter.step, meter.timezone)
        blind = lacks_weather(model, meter, forecast.timestamps)
        trust = judge(self._evidence, model.name, meter, answer, self.unit, self._uses_weather, blind)
        is_own = forecast.model == model.name and forecast.origin == meter.end + task.gap
        stand_in = forecast.caveat in (Caveat.FALLBACK, Caveat.STALE_INPUT) and not is_own
        said_by_trust = {*weather_notes(task), *model.manifest.weather_notes} if self._uses_weather else set()
        peak, verdict = PeakOutlook.of(forecast, self._limit), verdict or self.verdict(forecast)
        notes = [note for note in dict.fromkeys([*self._notes, *forecast.notes]) if note not in said_by_trust]
        is_small = len(table) <= _MOST_ROWS_CARRIED
        opening: dict[str, Any] = {
            "verdict": verdict,
            "suspects": self._suspects(),
            "csv": b64encode(to_csv(forecast.table(), meter.timezone).encode()).decode() if is_small else "",
            "csv_name": f"{meter.name}-forecast-{answer.origin.date()}.csv",
            "answer": answer,
            "peak": peak,
            "peaks": self._peaks(forecast),
            "served_by": forecast.label,
            "stand_in": stand_in,
            "trust": trust if stand_in else with_gap(trust, task.gap, forecast.origin - meter.end),
            "effects_chart": None if stand_in else self._effects(answer.origin, answer.steps),
            "notes": [note for note in notes if not any(note in reason for reason in verdict.reasons)],
            "forecast_chart": charts.forecast_chart(meter, table, self.unit, peak, self._limit),
        }
        return render(page, **self._sections, **opening, **more)

    def verdict(self, forecast: Forecast, stale: str | None = None) -> ForecastVerdict:
        """Judge the forecast for a saved report, which has no monitor or running service to ask."""
        evidence, troubles = self._evidence, forecast_troubles(forecast, self.meter, self._model)
        if evidence.held_out and evidence.name == self._model.name and not self._sections["passed_over"]:
            best = {evidence.best_baseline: evidence.rmse(evidence.best_baseline)}
            troubles["skill"] = skill_trouble(evidence.rmse(evidence.name), best, "On its test period")
        return ForecastVerdict.of(troubles | {"stale": stale})

    def _suspects(self) -> list[dict[str, Any]]:
        """The latest stretches that are set aside, of those in the week before the readings end."""
        found, zone = self.meter.suspect, self.meter.timezone
        rows = []
        for each in found[found["end"] > self.meter.end - WEEK].tail(_MOST_SUSPECTS).itertuples():
            start, end = each.start.tz_convert(zone), each.end.tz_convert(zone)
            span = f"{start.isoformat(timespec='minutes')}..{end.isoformat(timespec='minutes')}"
            rows.append({"start": start, "end": end, "reason": each.reason, "span": span})
        return rows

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
        """The peak of each of the forecast's days or months, if it is longer than a day."""
        hours = forecast.hours.sum()
        per: Per = "day" if hours <= 24 * _MOST_DAYS_LISTED else "month"
        if hours <= _LONGEST_DAY_HOURS:
            return {"per": per, "rows": []}
        table = forecast.peak(self._limit, per)
        table["time"] = table["time"].dt.tz_convert(self.meter.timezone)
        return {"per": per, "rows": table.to_dict("records")}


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
