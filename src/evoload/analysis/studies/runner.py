"""A study and its data go in; results.csv and report.html come out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from evoload.analysis.cache import CachedFit, FolderCache
from evoload.analysis.fitting import Fitter
from evoload.analysis.studies.budget import StudyPreset
from evoload.analysis.studies.case import Case, load_case
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.experiments import run_analysis
from evoload.analysis.studies.figures import DATA_FIGURES, TASK_FIGURES
from evoload.analysis.studies.net_load import PartCase, net_forecast_blocks, part_cases, part_row
from evoload.analysis.studies.own import own_labels, own_row, supplied_row
from evoload.analysis.studies.page import Finished, render_study
from evoload.analysis.studies.results import Rows, model_blocks, results_table, score_blocks
from evoload.analysis.studies.rivals import Rivals
from evoload.analysis.studies.schema import OWN_ROWS, Published, Study, Task, step_name
from evoload.analysis.studies.sources import StudySite, StudySource, find_sources, read_net_load_site, read_site
from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import format_duration, parse_duration
from evoload.core.errors import EvoloadError, NotEnoughHistoryError, SettingsError, TrainingError
from evoload.core.files import write_text
from evoload.core.progress import Progress, silent
from evoload.core.workers import release_memory
from evoload.meter.text import to_csv
from evoload.report.panels import Block

RESULTS = "results.csv"
PAGE = "report.html"

_NO_LIMIT_SECONDS = 30 * 86400


@dataclass
class Run:
    """One study on one file or folder. `tasks` and `models` pick some; empty is all."""

    study: Study
    source: StudySource
    out: Path
    preset: StudyPreset = "quick"
    seed: int = 0
    tasks: Sequence[str] = ()
    models: Sequence[str] = ()
    workers: int = 2
    progress: Progress = silent
    say: Callable[[str], None] = lambda line: None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        known = [*OWN_ROWS, "persistence", *dict.fromkeys(label for task in self.study.tasks for label in task.models)]
        if unknown := [name for name in self.models if name not in known]:
            raise SettingsError(f"--models: this study has no {unknown[0]!r}. Choose from {', '.join(known)}.")
        if self.out.exists() and not self.out.is_dir():
            raise SettingsError(f"--out {self.out} is a file. Give a folder.")
        self.cuts = Cuts(self.study.budget(self.preset))
        self.cache = FolderCache(self.out / "cache")
        self._wanted = self.study.with_needs(self.models or known)
        if self.study.of_net_load:
            self.sites = [read_net_load_site(self.source, self.study)]
        elif self.source.parts:
            raise SettingsError("--parts is for a study of net load, such as prosumer. Leave it out.")
        else:
            sources = find_sources(self.source, self.study.buildings)
            count = self.cuts.limit("buildings", len(sources), self.cuts.budget.buildings, "all tasks")
            self.sites = [read_site(source, self.study) for source in sources[:count]]
        release_memory()
        for site in self.sites:
            self.say(f"Read {site.describe()}")
            for note in () if site.dataset else site.meter.notes:
                self.say(f"  note: {note}")
            if self.study.sensors and site.meter.sensors.empty:
                self._note("The study can use further columns, and none is read. Name them with --sensors A,B.")

    def run(self) -> pd.DataFrame:
        """Write the results and the page, again after each task."""
        finished: list[Finished] = []
        for site in self.sites:
            chosen: dict[str, ModelSpec] = {}
            for case in self.cases(site):
                finished.append(self._finish(case, chosen))
                self._write(finished)
        if not finished:
            raise NotEnoughHistoryError("No task has enough readings before and in its test period. Add more history.")
        return self._write(finished)

    def cases(self, site: StudySite) -> Iterator[Case]:
        prefix = f"{site.meter.name}, " if len(self.sites) > 1 else ""
        seconds = self.cuts.budget.seconds or _NO_LIMIT_SECONDS
        fitter = Fitter(self.workers, seconds, lambda what, *done: self.progress(prefix + what, *done), self.cache)
        preset = "standard" if self.preset == "paper" else self.preset  # no paper has settings for evoload
        settings = ForecastSettings.parse({"preset": preset, "seed": self.seed})
        for name, task, step in self._chosen_tasks(site):
            try:
                if task.net_load:
                    yield from part_cases(name, task, step, site, fitter, self.cuts, settings)
                else:
                    yield load_case(name, task, step, site, fitter, self.cuts, settings)
            except NotEnoughHistoryError as error:
                self._note(f"The task {name} is skipped for {site.meter.name}: {error}")

    def labels(self, case: Case) -> tuple[list[str], list[str]]:
        """The rows to fit: evoload's, and the paper's."""
        own = [label for label in own_labels(case) if label in self._wanted]
        return own, [label for label in case.task.models if label in self._wanted]

    def _possible_tasks(self, site: StudySite) -> dict[str, tuple[Task, timedelta]]:
        """The tasks that this meter's step allows, by name, each with the step that it runs at."""
        possible: dict[str, tuple[Task, timedelta]] = {}
        own_step = site.meter.step
        for task in self.study.tasks:
            name, step = task.title, parse_duration(task.step)
            if task.keep_zeros and not (site.dataset and site.dataset.zeros_missing):
                continue
            if step % own_step:
                can_run = task.or_own_step and not parse_duration(task.horizon or own_step) % own_step
                outcome = f"runs at {step_name(own_step)}" if can_run else "is skipped"
                self._note(f"The task {name} {outcome}, as the file's step is {format_duration(own_step)}.")
                if not can_run:
                    continue
                name, step = task.name or step_name(own_step), own_step
            if name in possible:  # an earlier task has come to this step, and takes on this one's analyses
                first = possible[name][0]
                more = {kind: label for kind, label in task.analyses.items() if label in first.models}
                task = first.model_copy(update={"analyses": first.analyses | more})
            possible[name] = task, step
        return possible

    def _chosen_tasks(self, site: StudySite) -> Iterator[tuple[str, Task, timedelta]]:
        """Those that were asked for, and any in which a row that they build on is first chosen."""
        possible = self._possible_tasks(site)
        asked = {n: task for n, (task, _) in possible.items() if not self.tasks or {n, task.title} & set(self.tasks)}
        if not asked or set(self.tasks) - {*possible, *(task.title for task in self.study.tasks)}:
            remedy = f"Choose --task from {', '.join(possible)}" if possible else "Give finer readings"
            raise SettingsError(f"The study has no such task for steps of {step_name(site.meter.step)}. {remedy}.")
        needs = self._wanted & {need for task in asked.values() for row in task.models.values() for need in row.needs}
        for name, (task, step) in possible.items():
            first_here = {label for label in needs if label in task.models and label not in task.models[label].needs}
            needs -= first_here
            if first_here and name not in asked:
                self._note(f"The task {name} runs too, as the chosen ones build on its models.")
            if first_here or name in asked:
                yield name, task, step

    def _finish(self, case: Case, chosen: dict[str, ModelSpec]) -> Finished:
        own, papers = self.labels(case)
        baselines: Rows = {name: CachedFit(forecast) for name, forecast in case.baselines.forecasts.items()}
        rivals = Rivals(case, chosen)
        if isinstance(case, PartCase):
            rows = {label: part_row(label, case, self.study) for label in (*own, *papers)} | baselines
        else:
            supplied = supplied_row(case)
            case.forget()
            rows = {label: own_row(label, case) for label in own} | baselines | supplied | rivals.rows(papers)
        published = self.study.published.get(case.site.name or "", {}).get(case.name, Published())
        results = results_table(case, rows, published)
        scores = score_blocks(case, results, self.study.measures, published)
        if isinstance(case, PartCase):
            scores += net_forecast_blocks(case, rows)
        forecasts = {label: row.forecast for label, row in rows.items() if isinstance(row, CachedFit)}
        data: list[Block] = []
        details = [*model_blocks(results, published), *rivals.blocks]
        for kind in case.task.figures:
            if kind in DATA_FIGURES:
                data += _or_why_not(kind, partial(DATA_FIGURES[kind], case))
            else:
                details += _or_why_not(kind, partial(TASK_FIGURES[kind], case, forecasts))
        for name, label in case.task.analyses.items():
            if label in papers and label in chosen:
                details += _or_why_not(name, partial(run_analysis, name, case, label, chosen[label]))
        return Finished(case.site.meter.name, case.name, results, scores, data, details)

    def _write(self, finished: list[Finished]) -> pd.DataFrame:
        results = pd.concat([each.results for each in finished], ignore_index=True)
        write_text(self.out / RESULTS, to_csv(results))
        page = render_study(self.study, self.sites, finished, self.preset, self.seed, self.cuts.table(), self.notes)
        write_text(self.out / PAGE, page)
        return results

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
            self.say(f"  note: {note}")


def _or_why_not(name: str, make: Callable[[], list[Block]]) -> list[Block]:
    try:
        return make()
    except (EvoloadError, TrainingError) as error:
        return [f"There is no {name.replace('_', ' ')}: {error}"]
