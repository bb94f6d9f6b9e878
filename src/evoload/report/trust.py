"""How good a model has been, in words that need no statistics."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from evoload.core.durations import HOUR
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.meter.meter import Meter
from evoload.models.period import spoken
from evoload.report.answer import Answer
from evoload.report.evidence import Evidence
from evoload.report.summary import OBSERVED_WEATHER, WITHOUT_WEATHER
from evoload.report.templating import date_text
from evoload.report.units import Unit, energy_text

RULES = {
    "persistence": "the last reading, held",
    "yesterday": "the same time a day earlier",
    "seasonal_naive": "the same time a week earlier",
    "week_mean": "the same time's mean over seven days",
    "last_year": "the same time 52 weeks earlier",
}
CHANCE = 0.05
"""A difference with a p-value of this or more could be luck."""

_LEAST_GAIN = 0.01
"""An RMSE within this share of the best baseline's counts as the same."""
_FEWEST_FORECASTS = 10
"""Fewer cannot show what happens nine times in ten."""


@dataclass(frozen=True)
class Trust:
    heading: str
    paragraphs: list[str]


def judge(
    evidence: Evidence, serving: str, meter: Meter, answer: Answer, unit: Unit, weather: bool, blind: bool
) -> Trust:
    """`serving` names the model. It takes `weather` as known ahead, or not; if `blind`, this forecast had none."""
    if serving in ALL_BASELINES:
        return _of_rule(evidence, serving, meter, answer, unit)
    name = WITHOUT_WEATHER if blind and WITHOUT_WEATHER in evidence.scores else evidence.name
    gain, best = evidence.gain(name), evidence.best_baseline
    p_value = evidence.p_value if name == evidence.name else None
    lucky = p_value is not None and p_value >= CHANCE
    against = (
        "about the same as" if abs(gain) < _LEAST_GAIN else f"{abs(gain):.0%} {'less' if gain > 0 else 'more'} than"
    )
    is_blind_score = name == WITHOUT_WEATHER or evidence.without_weather
    without = ""
    if is_blind_score:
        without = ", and with no weather forecast, as here" if blind else ", and with no weather forecast"
    said = [
        f"{_where(evidence, meter)}{without}, its typical error was {_error(evidence, name, unit)}. That is {against} "
        f"the best of the simple rules, “{RULES[best]}” ({unit.text(evidence.rmse(best))})."
    ]
    if p_value is not None and abs(gain) >= _LEAST_GAIN:
        said.append("The difference could be luck." if lucky else "The difference is too steady to be luck.")
    if not evidence.held_out:
        said.append("Those readings also helped to choose the model, so expect a little more error.")
    paragraphs = [" ".join(said)]
    if name == evidence.name:
        paragraphs.append(_in_practice(evidence, answer))
    if weather:
        paragraphs.append(_of_weather(evidence, unit, blind))
    paragraphs = list(filter(None, paragraphs))
    if blind and not is_blind_score:
        return Trust("Less sure than usual: there is no weather forecast", paragraphs)
    if abs(gain) < _LEAST_GAIN or lucky:
        return Trust("No clear gain over simple rules", paragraphs)
    if gain < 0:
        return Trust("Worse than a simple rule", paragraphs)
    untested = "" if evidence.held_out else ", on validation readings"
    return Trust(f"Better than simple rules{untested}", paragraphs)


def with_gap(trust: Trust, tested_at: timedelta, gap: timedelta) -> Trust:
    """Say at what gap the figures were measured, where there is one or this forecast has another."""
    said = (
        f"Each of the tested forecasts started {spoken(tested_at)} after the end of its readings." if tested_at else ""
    )
    if gap > tested_at + HOUR:
        said = said or "The tested forecasts started where their readings ended."
        said += f" This one starts {spoken(gap)} after, so expect a larger error. Its bands allow for that."
    return replace(trust, paragraphs=[*trust.paragraphs, said]) if said else trust


def _of_rule(evidence: Evidence, rule: str, meter: Meter, answer: Answer, unit: Unit) -> Trust:
    where = _where(evidence, meter) if evidence.held_out else "On the past readings that it was picked on"
    said = f"The forecast is “{RULES[rule]}”. {where}, its typical error was {_error(evidence, rule, unit)}."
    practice = _in_practice(evidence, answer) if evidence.name == rule else ""
    return Trust("A simple rule makes this forecast", list(filter(None, [said, practice])))


def _where(evidence: Evidence, meter: Meter) -> str:
    if not evidence.held_out:
        return "On readings set aside while it learned"
    if evidence.table.empty:
        return "Tried on readings that it had never seen"
    stamps = evidence.table["timestamp"].dt.tz_convert(meter.timezone)
    return f"Tried on readings that it had never seen ({date_text(stamps.min())} to {date_text(stamps.max())})"


def _error(evidence: Evidence, name: str, unit: Unit) -> str:
    """A share of a mean near zero, as a net load may have, would say nothing."""
    share = evidence.scores[name]["cv_pct"]
    size = unit.text(evidence.rmse(name))
    return size if not share or share > 200 else f"{size}, or {share:.{int(share < 10)}f}% of the average load"


def _in_practice(evidence: Evidence, answer: Answer) -> str:
    """How the band and the energy fared, over whole forecasts like this one."""
    if evidence.coverage is None:
        return ""
    said = f"The pale band should hold nine readings in ten, and on those days it held {evidence.coverage['90']:.0f}%."
    if evidence.backtest is None or answer.steps == 1:
        return said
    errors = (evidence.table["actual"] - evidence.table["forecast"]).groupby(evidence.table["origin"])
    totals = errors.sum()[errors.count() == answer.steps]
    if len(totals) < _FEWEST_FORECASTS:
        return said
    kwh = np.quantile(totals.abs(), 0.9) * (answer.step / HOUR)
    return f"{said} The energy was within {energy_text(kwh)} nine times in ten."


def _of_weather(evidence: Evidence, unit: Unit, blind: bool) -> str:
    """What weather the scores had, and what follows for this forecast, which had none if it is `blind`."""
    measured = WITHOUT_WEATHER in evidence.scores
    if evidence.without_weather and not blind:
        return "This forecast had weather, so its error should be smaller."
    if evidence.without_weather and OBSERVED_WEATHER not in evidence.scores:
        return ""
    if evidence.without_weather or (blind and measured and not (evidence.kept_share or evidence.weather_note)):
        recorded = evidence.rmse(OBSERVED_WEATHER if evidence.without_weather else evidence.name)
        return (
            f"Given the weather as it was recorded, the error was {unit.text(recorded)}. Observed "
            "weather flatters the model, so expect no better from a real weather forecast."
        )
    if evidence.kept_share or evidence.weather_note:
        said = f"{evidence.kept_share:.0%} of these forecasts had only the weather forecast that had arrived by then."
        if evidence.kept_share < 1:
            said += " For the rest it is as recorded, which flatters the model."
        said = evidence.weather_note or said
        return f"{said} This forecast had none, so its error will be larger." if blind else said
    said = (
        "These figures take the weather and any schedules as they were recorded. Where observed weather stands in for "
        "a weather forecast, it flatters the model."
    )
    if measured:
        return f"{said} With no weather at all, the error was {unit.text(evidence.rmse(WITHOUT_WEATHER))}."
    return f"{said} This forecast had none, so its error will be larger." if blind else said
