"""The tasks of a study of net load: its parts from it alone, and solar output ahead."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.analysis.netload.fitting import usable
from evoload.analysis.netload.learners import EFFORTS
from evoload.analysis.netload.parts import Submetered, find_parts
from evoload.analysis.netload.scoring import actual, ahead_baselines, split_baselines
from evoload.analysis.netload.training import SplitTraining, own_learners, train
from evoload.analysis.studies.blocks import TITLES, verdict
from evoload.analysis.studies.budget import StudyPreset
from evoload.analysis.studies.cache import Record, key_of
from evoload.analysis.studies.cuts import limited
from evoload.analysis.studies.fitting import Fitter
from evoload.analysis.studies.page import Finished
from evoload.analysis.studies.results import ResultRow, Truth, scored_rows
from evoload.analysis.studies.rivals import describe
from evoload.analysis.studies.schema import Published, Study, Task
from evoload.analysis.studies.sources import StudySource
from evoload.analysis.studies.study_page import Block, Figure, PageTable, Remark
from evoload.analysis.studies.submeters import at_step, read_submetered
from evoload.core.config.models import ModelSpec
from evoload.core.durations import DAY, format_duration, parse_duration
from evoload.core.errors import EvoloadError, SettingsError, TrainingError
from evoload.evaluation.metrics import rmse
from evoload.models.named.network import step_count
from evoload.report.plots import READINGS, lines_chart

_SHOWN_DAYS = 5
_PROBE_SHARE = 20
_WEATHER = "Observed weather stands in for a weather forecast, which flatters this score."


class NetLoadTasks:
    def __init__(
        self,
        study: Study,
        source: StudySource,
        preset: StudyPreset,
        fitter: Fitter,
        models: Sequence[str],
        note: Callable[[str], None],
    ) -> None:
        self.study, self.fitter, self.models, self.note = study, fitter, models, note
        self.effort = EFFORTS["standard" if preset == "paper" else preset]
        if rows := fitter.budget.rows:
            self.effort = self.effort.model_copy(update={"rows": min(rows, self.effort.rows)})
        data, notes = usable(read_submetered(source, study))
        told = (*data.meter.notes, *notes, *(part.describe() for part in find_parts(data)))
        self.data = replace(data, meter=replace(data.meter, notes=told))

    def finish(self, chosen: Sequence[str]) -> Iterator[Finished]:
        for task, data, start, names in self._plan(chosen):
            outcomes = {label: self._outcome(label, task, data, start) for label in self._labels(task)}
            for name in names:
                yield self._scored(task.title + f":{name}" * (len(names) > 1), task, data, start, name, outcomes)

    def timings(self, chosen: Sequence[str]) -> list[tuple[str, str, int, float]]:
        """For each row that is fitted: its task, label, fits, and seconds, scaled up from a little of the work."""
        rows, ahead = [], set[tuple[str, str]]()
        for task, data, start, names in self._plan(chosen):
            for label in self._labels(task):
                if task.net_load == "solar" and (label, task.step) in ahead:
                    continue
                ahead |= {(label, task.step)} if task.net_load == "solar" else set()
                self.fitter.progress(f"timing {task.title}, {label}", 0, 1)
                training = self._training(label, task, data)
                _, one, two = (_seconds(data.between(0, start), training, part / _PROBE_SHARE) for part in (0, 1, 2))
                rows.append((task.title, label, len(names), one + max(two - one, 0.05 * two) * (_PROBE_SHARE - 1)))
        return rows

    def _plan(self, chosen: Sequence[str]) -> Iterator[tuple[Task, Submetered, int, list[str]]]:
        """Each task that can run, with its readings, the start of its test period, and the parts that it scores."""
        titles = [task.title for task in self.study.tasks]
        if unknown := [name for name in chosen if name not in titles]:
            raise SettingsError(f"The study has no task {unknown[0]!r}. Choose --task from {', '.join(titles)}.")
        for task in (task for task in self.study.tasks if not chosen or task.title in chosen):
            step, own = parse_duration(task.step), self.data.meter.step
            if step % own and (not task.or_own_step or parse_duration(task.horizon or own) % own):
                self.note(f"The task {task.title} is skipped, as the file's step is {format_duration(own)}.")
                continue
            data = self.data if step % own else at_step(self.data, step)
            most = self.fitter.cuts.limit("latest readings used", len(data.meter), self.fitter.budget.readings, "all")
            data, start = data.between(len(data.meter) - most), int(most * (1 - task.test) + 1e-9)
            parts = find_parts(data.between(0, start))
            if names := [part.name for part in parts if part.solar or task.net_load == "split"]:
                yield task, data, start, names
            else:
                self.note(f"The task {task.title} is skipped, as no part is solar output at its step.")

    def _labels(self, task: Task) -> list[str]:
        return [label for label in ("evoload", *task.models) if not self.models or label in self.models]

    def _training(self, label: str, task: Task, data: Submetered) -> SplitTraining:
        """All solar tasks of one step share a fit, which reaches as far as the furthest of them."""
        learners, fitter, step = own_learners(self.effort), self.fitter, data.meter.step
        if label != "evoload":
            spec = limited(task.models[label].spec({}), self.effort.rows, fitter.budget, fitter.cuts, label)
            spec = spec.with_defaults(1)
            steps = {"max_steps": step_count(spec, self.effort.rows)} if spec.is_network else {}
            learners = [(spec.model_copy(update=steps | {"window": None, "inputs": None}), 1.0)]
        alike = [each for each in self.study.tasks if each.net_load == "solar" and each.step == task.step]
        horizon = max(parse_duration(each.horizon or step) for each in alike) if task in alike else None
        return SplitTraining(self.effort, learners, horizon, split=horizon is None, seed=fitter.seed)

    def _outcome(self, label: str, task: Task, data: Submetered, start: int) -> Record | str:
        """Estimates by lead, interval and part, or why there are none."""
        fitter, training = self.fitter, self._training(label, task, data)
        key = key_of(label, data.meter.fingerprint(), list(data.parts), data.parts.to_numpy(), start, repr(training))
        if (record := fitter.cache.get(key)) is not None:
            return record
        try:
            fitter.progress(f"{task.title}, {label}", 0, 1)
            model = train(data.between(0, start), training, fitter.workers)
            names = [part.name for part in model.parts if part.solar or training.split]
            if training.horizon is None:
                values = model.apply(data.between(start).meter)[names].to_numpy()[None]
            else:
                targets, leads = np.arange(start, len(data.meter)), range(1, training.horizon // data.meter.step + 1)
                values = np.stack([model.ahead_of(data.meter, targets, np.full(len(targets), n)) for n in leads])
            fitter.progress(f"{task.title}, {label}", 1, 1)
        except (EvoloadError, TrainingError) as error:
            return str(error)
        parts = (describe(each) if isinstance(each, ModelSpec) else f"{each} trees" for each, _ in training.learners)
        note = _WEATHER if model.manifest.ahead and model.manifest.ahead.weather else ""
        record = Record({"parts": names, "settings": "; ".join(dict.fromkeys(parts)), "note": note}, values)
        fitter.cache.put(key, record)
        return record

    def _scored(
        self, title: str, task: Task, data: Submetered, start: int, name: str, outcomes: dict[str, Record | str]
    ) -> Finished:
        meter, wanted, rows = data.meter, data.between(start), []
        if task.net_load == "solar":
            lead = parse_duration(task.horizon or meter.step) // meter.step
            naive = ahead_baselines(data, start, name, lead)
        else:
            lead, naive = 1, split_baselines(data.between(0, start), wanted, name)
        for label, outcome in outcomes.items():
            if isinstance(outcome, str):
                rows.append(ResultRow(label, failure=outcome))
                continue
            facts = outcome.facts
            values = outcome.forecast[lead - 1][:, [facts["parts"].index(name)]]
            rows.append(ResultRow(label, values, settings=facts["settings"], note=facts["note"]))
        rows += [ResultRow(label, values[:, None]) for label, values in naive.items()]
        readings, past = actual(wanted, name), data.parts[name].to_numpy()[:start]
        truth = Truth(readings[:, None], naive["persistence"][:, None], past, DAY // meter.step, lead)
        results = scored_rows(rows, truth, {"task": title, "unit": "kW", "site": meter.name}, Published())

        table = results[["model", *self.study.measures]].rename(columns=TITLES)
        table["against persistence"] = [verdict(row) for row in results.to_dict("records")]
        stamps = wanted.meter.load.index.tz_convert(meter.timezone)
        caption = (
            f"Errors of {name} are in kW, on the same {int(np.isfinite(readings).sum()):,} values from "
            f"{stamps[0]:%Y-%m-%d} to {stamps[-1]:%Y-%m-%d}. {' '.join({row.note for row in rows} - {''})}"
        )
        scores: list[Block] = [PageTable(f"{title}: the test period", table, caption.strip())]
        scores += [Remark(f"{row.label} failed: {row.failure}") for row in rows if row.failure]
        if task.net_load == "solar":
            scores.append(_net_forecast(title, data, start, name, lead, rows))
        details: list[Block] = [
            PageTable("What was fitted", results.loc[results["settings"] != "", ["model", "settings"]])
        ]
        if task.figures:
            lines = {
                row.label: row.forecast[:, 0] for row in rows if row.label in outcomes and row.forecast is not None
            }
            shown = pd.DataFrame(lines | {READINGS: readings}, stamps).iloc[np.argmax(np.isfinite(readings)) :]
            chart = lines_chart(shown.iloc[: _SHOWN_DAYS * truth.day_steps], meter.timezone, "kW")
            details.append(Figure(f"{name} at the start of the test period", chart))
        return Finished(meter.name, title, results, scores, [], details)


def _net_forecast(title: str, data: Submetered, start: int, name: str, lead: int, rows: list[ResultRow]) -> Block:
    """Equation 5.2.6 of Almalaq 2019: the net load is the consumption less the forecast of the solar output."""
    net, day = data.meter.load.to_numpy(), DAY // data.meter.step
    consumption = pd.Series(net + actual(data, name))
    known = {
        "consumption as metered": consumption,
        "as on the day before": consumption.shift(day * (1 + (lead - 1) // day)),
    }
    truth = np.where(pd.DataFrame(known).notna().all(axis=1), net, np.nan)[start:]
    found = [
        {"model": row.label}
        | {how: rmse(truth, each.to_numpy()[start:] - row.forecast[:, 0]) for how, each in known.items()}
        for row in rows
        if row.forecast is not None
    ]
    caption = (
        "RMSE in kW. The thesis takes the consumption as metered, which a forecast cannot know. Its error is then just "
        "that of the solar output."
    )
    return PageTable(f"{title}: the net load", pd.DataFrame(found), caption)


def _seconds(data: Submetered, training: SplitTraining, share: float) -> float:
    """A fit with a share of its steps, trees or rows."""

    def smaller(learner: ModelSpec | int) -> ModelSpec | int:
        if isinstance(learner, int):
            return 1 + int(share * learner)
        key = "max_steps" if learner.is_network else "rows"
        return learner.model_copy(update={key: 20 + int(share * getattr(learner, key))})

    began = time.perf_counter()
    train(data, replace(training, learners=[(smaller(each), weight) for each, weight in training.learners]))
    return time.perf_counter() - began
