"""The report: one HTML file that needs no network."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY
from evoload.core.errors import GapError, SettingsError
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.verdict import against_text
from evoload.features.calendar import describe_calendar
from evoload.features.regions import choose_country, name_code, standard_code
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.fallback import is_of_weather
from evoload.models.forecast import Caveat
from evoload.models.model import Model
from evoload.models.peaks import Per, peak_table
from evoload.report import charts
from evoload.report.answer import Answer
from evoload.report.data_charts import portray
from evoload.report.error_charts import Folds, error_charts
from evoload.report.evidence import gather
from evoload.report.search_words import contest_text, winner_text
from evoload.report.summary import OBSERVED_WEATHER, WITHOUT_WEATHER, RunSummary
from evoload.report.templating import render
from evoload.report.trust import CHANCE, RULES, judge, with_gap
from evoload.report.units import Unit
from evoload.site.issuing import When, lacks_weather
from evoload.training.search.run import TITLES
from evoload.training.search.trials import SearchResult

MEANINGS = {
    NAME: "this model",
    WITHOUT_WEATHER: "the same, with no weather for the horizon",
    OBSERVED_WEATHER: "the same, given the weather that came",
    **RULES,
}

_MOST_DAYS_LISTED = 35
_SHOWN_SETTINGS = {"data", "forecast", "model", "split", "search", "train", "promotion"}
"""The others may hold addresses and secrets, and do not shape the model."""
_PROJECT_SETTINGS = {
    "split": {"test", "promotion"},
    "search": {"compare"},
    "train": {"folds"},
    "promotion": {"approval"},
}


class _Views(NamedTuple):
    """What the model shows of one forecast's intervals, beyond its table."""

    peaks: dict[str, Any] | None
    effects: charts.Chart | None


def render_report(
    meter: Meter,
    model: Model,
    forecast: pd.DataFrame,
    searches: Sequence[SearchResult],
    summary: RunSummary | None = None,
    backtest: pd.DataFrame | None = None,
    *,
    settings: Settings | None = None,
) -> str:
    """Without a pipeline's `summary` there was no test period, and the validation scores stand in its place."""
    return Report(meter, model, searches, summary, backtest, settings=settings).render(forecast)


class Report:
    """All that a meter and a model show, worked out once. Only the opening depends on the forecast."""

    def __init__(
        self,
        meter: Meter,
        model: Model,
        searches: Sequence[SearchResult],
        summary: RunSummary | None = None,
        backtest: pd.DataFrame | None = None,
        *,
        settings: Settings | None = None,
        version: int | None = None,
    ) -> None:
        """`version` is the model's in the registry; by default, the champion of `summary`."""
        self.meter, self.unit, self._model = meter, Unit.fitting(meter.load), model
        laid_out, history = model.prepare(meter)
        self._evidence = evidence = gather(laid_out, history, model, summary, backtest)
        self._weather = (
            bool(history.task.known_ahead) and not history.task.is_long_range and model.name not in ALL_BASELINES
        )
        self._limit = settings.live.peak_limit if settings else None
        self._views: dict[When, _Views] = {}
        self._notes = [*model.notes, *(summary.notes if summary else ())]
        version = version or (summary.registry.champion_version if summary else None)
        folds, meanings = Folds.of(summary), {evidence.name: MEANINGS[NAME]} | MEANINGS
        self._sections: dict[str, Any] = {
            "meter": meter,
            "unit": self.unit,
            "manifest": model.manifest,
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
            "errors": error_charts(evidence, meter, history.task, self.unit),
            "folds": folds,
            "folds_chart": folds and folds.chart(self.unit),
            "search": _search(searches, meter, self.unit) if searches else None,
            "parameters": _parameters(settings, in_project=version is not None) if settings else {},
        }

    def render(self, forecast: pd.DataFrame, page: str = "report.html", **more: Any) -> str:
        meter, model = self.meter, self._model
        answer, served_by = Answer.of(forecast, meter.step, meter.timezone), forecast["model"].iloc[0]
        notes = dict.fromkeys([*self._notes, *forecast.attrs.get("notes", ())])
        blind = lacks_weather(model, meter, pd.DatetimeIndex(forecast["timestamp"]))
        trust = judge(self._evidence, model.name, meter, answer, self.unit, self._weather, blind)
        is_own = served_by.startswith(model.name) and answer.origin == meter.end + model.manifest.task.gap
        stand_in = served_by.endswith((Caveat.FALLBACK.value, Caveat.STALE_INPUT.value)) and not is_own
        views = self._views_of(answer)
        opening = {
            "peaks": views.peaks,
            "limit": self._limit,
            "read_until": meter.end.tz_convert(meter.timezone),
            "answer": answer,
            "served_by": served_by,
            "stand_in": stand_in,
            "trust": trust if stand_in else with_gap(trust, model.manifest.task.gap, answer.origin - meter.end),
            "effects_chart": None if stand_in else views.effects,
            "notes": [note for note in notes if not (self._weather and is_of_weather(note))],
            "forecast_chart": charts.forecast_chart(meter, forecast, self.unit),
        }
        return render(page, **self._sections, **opening, **more)

    def _when(self, answer: Answer) -> When:
        is_horizon = answer.steps == self._model.manifest.task.horizon_steps
        return When(start=answer.origin) if is_horizon else When(day=answer.origin.date())

    def _views_of(self, answer: Answer) -> _Views:
        """The latest are kept, as a dashboard asks again and again."""
        if (when := self._when(answer)) not in (kept := self._views):
            kept = {when: _Views(None, None)}
            with suppress(GapError, SettingsError):  # a table that is not this model's has neither
                effects = self._model.explain(self.meter, when.start, when.day)
                chart = charts.effects_chart(effects, self.meter.timezone, self.unit)
                kept[when] = _Views(self._peaks(when, answer.steps * answer.step), chart)
            self._views = kept
        return kept[when]

    def _peaks(self, when: When, length: timedelta) -> dict[str, Any]:
        """Of the whole forecast, and of each of its days or months if it has several."""
        meter, windows = self._model.windows_for(self.meter, start=when.start, day=when.day)
        stamps = pd.DatetimeIndex(self._model.serving.points(meter, windows)["timestamp"])
        paths = self._model.serving.paths(meter, windows)
        per: Per = "day" if length <= _MOST_DAYS_LISTED * DAY else "month"

        def rows(per: Per) -> list[dict[str, Any]]:
            table = peak_table(meter, stamps, paths, self._limit, per)
            return list(table.assign(time=table["time"].dt.tz_convert(self.meter.timezone)).to_dict("records"))

        return {"whole": rows("horizon")[0], "per": per, "rows": rows(per) if length > 2 * DAY else []}


def _holidays(task: ForecastTask, settings: Settings | None) -> str:
    """The model's own calendar. The settings give the reason only while they still lead to it."""
    code = standard_code(task.country)
    with suppress(SettingsError):
        if settings and choose_country(settings.forecast.country, task.timezone) == code:
            return describe_calendar(settings.forecast.country, task.timezone).removeprefix("Holidays: ")
    return f"{name_code(code)}, as when the model was fitted."


def _search(searches: Sequence[SearchResult], meter: Meter, unit: Unit) -> dict[str, Any]:
    return {
        "results": {TITLES[search.strategy]: search for search in searches},
        "winner": winner_text(searches, meter.step),
        "contest": contest_text(searches, unit),
        "progress": charts.search_chart(searches, unit),
        "front": charts.front_chart(searches[0], unit),
        **{of: charts.size_chart(searches, of, unit) for of in ("units", "window")},
    }


def _parameters(settings: Settings, in_project: bool) -> dict[str, str]:
    """Each block's keys, but for those left to the file or the preset."""
    unused = None if in_project else _PROJECT_SETTINGS
    blocks = settings.model_dump(mode="json", include=_SHOWN_SETTINGS, exclude=unused, exclude_none=True)
    return {name: text for name, block in blocks.items() if (text := _keys(block))}


def _keys(block: dict[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, dict):
            return f"({_keys(value)})"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return str(value).lower() if isinstance(value, bool) else str(value)

    return ", ".join(f"{key}: {written(value)}" for key, value in block.items() if value not in ([], {}))
