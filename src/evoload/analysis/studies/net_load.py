"""The cases of a study of net load: each part estimated from the net load alone, or solar output forecast from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.analysis.cache import CachedFit, key_of
from evoload.analysis.fitting import Fitter, Outcome
from evoload.analysis.netload.learners import EFFORTS
from evoload.analysis.netload.parts import Submetered, find_parts
from evoload.analysis.netload.scoring import actual, estimates, part_baselines
from evoload.analysis.netload.training import SplitTraining, own_learners, train
from evoload.analysis.studies.case import Case, history_of
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.results import Rows
from evoload.analysis.studies.rivals import describe_spec
from evoload.analysis.studies.schema import Study, Task
from evoload.analysis.studies.sources import StudySite
from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import DAY, parse_duration
from evoload.core.errors import NotEnoughHistoryError
from evoload.core.workers import Failure
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.metrics import rmse
from evoload.features.windows import Windows
from evoload.meter.coarser import coarser
from evoload.models.named.network import step_count
from evoload.report.panels import Block, Panel
from evoload.report.units import KW


@dataclass(kw_only=True)
class PartCase(Case):
    """Its `meter` is the sub-meter that is scored."""

    data: Submetered
    """The net load and all its parts, at the task's step."""
    part: str
    parts: list[str]
    """All that the task scores. One fit serves them all."""
    lead: int | None
    """How many steps ahead solar output is forecast; None in a split."""


def part_cases(
    name: str, task: Task, step: timedelta, site: StudySite, fitter: Fitter, cuts: Cuts, settings: ForecastSettings
) -> Iterator[PartCase]:
    """A case for each part that the task scores."""
    assert site.submeters is not None
    whole = site.submeters
    loads = {part: coarser(replace(whole.meter, load=whole.parts[part]), step).load for part in whole.parts}
    data = replace(whole, meter=coarser(whole.meter, step), parts=pd.DataFrame(loads))
    length = cuts.limit("latest readings used", len(data.meter), cuts.budget.readings, "all")
    data = data.between(len(data.meter) - length)
    split = task.test_start(length, step)
    parts = [part.name for part in find_parts(data.between(0, split)) if part.solar or task.net_load == "split"]
    if not parts:
        raise NotEnoughHistoryError("no part is solar output at its step.")
    lead = parse_duration(task.horizon or step) // step if task.net_load == "solar" else None
    settings = ForecastSettings.parse(settings.model_dump() | {"horizon": step, "country": "none"})
    for part in parts:
        meter = replace(data.meter.load_only(), load=data.parts[part], keep_faults=True)
        leads = np.full((length - split, 1), (lead or 1) - 1)
        windows = Windows(history_of(meter, settings), np.arange(split, length) - leads[:, 0], leads)
        forecasts = {label: values[:, None] for label, values in part_baselines(data, split, part, lead).items()}
        baselines = Backtest(windows, actual(data, part)[split:, None], forecasts)
        title = f"{name}:{part}" if len(parts) > 1 else name
        common = title, task, site, fitter, cuts, settings, meter, meter.load.index, split, baselines, KW
        yield PartCase(*common, data=data, part=part, parts=parts, lead=lead)


def training_for(label: str, case: PartCase, study: Study) -> SplitTraining:
    """All solar tasks of one step share a fit, which reaches as far as the furthest of them."""
    effort = EFFORTS[case.settings.preset]
    effort = effort.model_copy(update={"rows": min(effort.rows, case.cuts.budget.rows or effort.rows)})
    learners = own_learners(effort)
    if label != "evoload":
        spec = case.cuts.model(case.task.models[label].spec({}), effort.rows, label).with_defaults(1)
        steps = {"max_steps": step_count(spec, effort.rows)} if spec.is_network else {}
        learners = [(spec.model_copy(update=steps | {"window": None, "inputs": None}), 1.0)]
    if case.lead is None:
        return SplitTraining(effort, learners, seed=case.settings.seed)
    alike = [task for task in study.tasks if task.net_load == "solar" and task.step == case.task.step]
    horizon = max(parse_duration(task.horizon or case.meter.step) for task in alike)
    return SplitTraining(effort, learners, horizon, split=False, seed=case.settings.seed)


def part_row(label: str, case: PartCase, study: Study) -> Outcome:
    data, training = case.data, training_for(label, case, study)

    def fit() -> CachedFit:
        """Its `forecast` is by lead, interval and part."""
        case.fitter.progress(f"{case.name}, {label}", 0, 1)
        model = train(data.between(0, case.split), training, case.fitter.workers)
        leads = range(1, training.horizon // data.meter.step + 1) if training.horizon else [None]
        values = np.stack([estimates(model, data, case.split, lead)[case.parts] for lead in leads])
        case.fitter.progress(f"{case.name}, {label}", 1, 1)
        used = [
            describe_spec(each) if isinstance(each, ModelSpec) else f"{each} trees" for each, _ in training.learners
        ]
        has_weather = model.manifest.ahead and model.manifest.ahead.weather
        notes = ["Observed weather stands in for a weather forecast, which flatters this score."] if has_weather else []
        return CachedFit(values, "; ".join(dict.fromkeys(used)), notes)

    key = key_of(label, data.meter.fingerprint(), list(data.parts), data.parts.to_numpy(), case.split, repr(training))
    outcome = case.fitter.cached(key, fit)
    if isinstance(outcome, Failure):
        return outcome
    return replace(outcome, forecast=outcome.forecast[(case.lead or 1) - 1][:, [case.parts.index(case.part)]])


def net_forecast_blocks(case: PartCase, rows: Rows) -> list[Block]:
    """Equation 5.2.6 of Almalaq 2019: the net load is the consumption less the forecast of the solar output."""
    if case.lead is None:
        return []
    fits = {label: row for label, row in rows.items() if isinstance(row, CachedFit)}
    net, day = case.data.meter.load.to_numpy(), DAY // case.meter.step
    metered = pd.Series(net + actual(case.data, case.part))
    yesterday = metered.shift(day * (1 + (case.lead - 1) // day))
    scored = np.where(metered.notna() & yesterday.notna(), net, np.nan)[case.split :]
    table = pd.DataFrame({"model": list(fits)})
    for title, consumption in (("consumption as metered", metered), ("as on the day before", yesterday)):
        table[title] = [
            rmse(scored, consumption.to_numpy()[case.split :] - fit.forecast[:, 0]) for fit in fits.values()
        ]
    caption = (
        "RMSE in kW. The thesis takes the consumption as metered, which a forecast cannot know. Its error is then just "
        "that of the solar output."
    )
    notes = dict.fromkeys(note for fit in fits.values() for note in fit.notes)
    return [*notes, Panel(f"{case.name}: the net load", caption, table=table)]
