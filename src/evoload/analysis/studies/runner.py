"""The one runner: a study and its data in, results.csv and report.html out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from evoload.analysis.studies.analyses import analyse
from evoload.analysis.studies.blocks import model_blocks, score_blocks
from evoload.analysis.studies.budget import StudyPreset
from evoload.analysis.studies.cache import Cache
from evoload.analysis.studies.case import Case, plan_tasks, prepare
from evoload.analysis.studies.figures import FIGURES, OF_DATA
from evoload.analysis.studies.fitting import Fitter
from evoload.analysis.studies.net_load import NetLoadTasks
from evoload.analysis.studies.own import naive_rows, own_labels, own_row, supplied_row
from evoload.analysis.studies.page import Finished, page_of
from evoload.analysis.studies.results import results_table
from evoload.analysis.studies.rivals import Rivals
from evoload.analysis.studies.schema import OWN_ROWS, Published, Study, step_name
from evoload.analysis.studies.sources import StudySite, StudySource, describe, find_sources, read_site
from evoload.analysis.studies.study_page import Block, Remark
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError, NotEnoughHistoryError, SettingsError, TrainingError
from evoload.core.files import write_text
from evoload.core.progress import Progress, silent
from evoload.core.workers import release_memory
from evoload.features.history import LONG_HISTORY
from evoload.meter.text import to_csv

RESULTS, PAGE, CACHE = "results.csv", "report.html", "cache"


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
    notes: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = [*OWN_ROWS, "persistence", *dict.fromkeys(label for task in self.study.tasks for label in task.models)]
        if unknown := [name for name in self.models if name not in known]:
            raise SettingsError(f"--models: this study has no {unknown[0]!r}. Choose from {', '.join(known)}.")
        if self.out.exists() and not self.out.is_dir():
            raise SettingsError(f"--out {self.out} is a file. Give a folder.")
        budget = self.study.budget(self.preset)
        self.fitter = Fitter(Cache(self.out / CACHE), budget, self.seed, self.workers, self.progress)
        self.net_load = None
        if self.study.of_net_load:
            self.net_load = NetLoadTasks(self.study, self.source, self.preset, self.fitter, self.models, self._note)
            self.sites = [StudySite(self.net_load.data.meter)]
        elif self.source.parts:
            raise SettingsError("--parts is for a study of net load, such as prosumer. Leave it out.")
        else:
            sources = find_sources(self.source, self.study.buildings)
            sources = sources[: self.fitter.cuts.limit("buildings", len(sources), budget.buildings, "all tasks")]
            self.sites = [read_site(source, self.study) for source in sources]
        release_memory()
        for site in self.sites:
            self.say(f"Read {describe(site)}")
            for note in () if site.dataset else site.meter.notes:
                self.say(f"  note: {note}")
            if self.study.sensors and site.meter.sensors.empty:
                self._note("The study can use further columns, and none is read. Name them with --sensors A,B.")

    def cases(self, site: StudySite) -> Iterator[Case]:
        planned, notes = plan_tasks(self.study.tasks, site)
        for note in notes:
            self._note(note)
        picked = {n: each for n, each in planned.items() if not self.tasks or {n, each[0].title} & set(self.tasks)}
        titles = [task.title for task in self.study.tasks]
        if not picked or any(name not in (*planned, *titles) for name in self.tasks):
            remedy = f"Choose --task from {', '.join(planned)}" if planned else "Give finer readings"
            raise SettingsError(f"The study has no such task for steps of {step_name(site.meter.step)}. {remedy}.")
        needs = {need for task, _ in picked.values() for entry in task.models.values() for need in entry.needs}
        needs = {label for label in needs if not self.models or label in self._wanted()}
        for name, (task, step) in planned.items():
            first_here = {label for label in needs if label in task.models and label not in task.models[label].needs}
            needs -= first_here
            if name not in picked:
                if not first_here:
                    continue
                self._note(f"The task {name} runs too, as the chosen ones build on its models.")
            try:
                yield prepare(name, task, step, site, self.seed, self.fitter.budget, self.fitter.cuts)
            except NotEnoughHistoryError as error:
                self._note(f"The task {name} is skipped for {site.meter.name}: {error}")

    def labels(self, case: Case) -> list[str]:
        return [label for label in case.task.models if not self.models or label in self._wanted()]

    def _wanted(self) -> set[str]:
        """The paper's rows that were asked for, with those that they build on, in any task."""
        wanted = set(self.models)
        for task in reversed(self.study.tasks):
            for label, entry in reversed(task.models.items()):
                wanted |= set(entry.needs) if label in wanted else set()
        return wanted

    def fitter_for(self, case: Case) -> Fitter:
        lean = self.fitter.budget.lean and len(case.meter) > LONG_HISTORY
        return replace(self.fitter, workers=1) if lean else self.fitter

    def own_labels(self, case: Case) -> list[str]:
        return [label for label in own_labels(case) if not self.models or label in self.models]

    def run(self) -> pd.DataFrame:
        """Write the results and the page, again after each task."""
        finished: list[Finished] = []
        for each in self._finish() if self.net_load is None else self.net_load.finish(self.tasks):
            finished.append(each)
            self._write(finished)
        if not finished:
            raise NotEnoughHistoryError("No task has enough readings before and in its test period. Add more history.")
        return self._write(finished)

    def _finish(self) -> Iterator[Finished]:
        for site in self.sites:
            chosen: dict[str, ModelSpec] = {}
            for case in self.cases(site):
                prefix = f"{site.meter.name}, " * (len(self.sites) > 1)
                fitter = replace(self.fitter_for(case), progress=_prefixed(self.progress, prefix))
                yield self._task(case, chosen, fitter)

    def _task(self, case: Case, chosen: dict[str, ModelSpec], fitter: Fitter) -> Finished:
        task, labels = case.task, self.labels(case)
        supplied = supplied_row(case)
        case.forget()
        own = [own_row(label, case, self.preset, fitter) for label in self.own_labels(case)]
        rivals = Rivals(case, fitter, chosen)
        rows = [*own, *naive_rows(case), *filter(None, [supplied]), *rivals.rows(labels)]
        published = self.study.published.get(case.site.name or "", {}).get(case.name, Published())
        results = results_table(case, rows, published)
        forecasts = {row.label: row.forecast for row in rows if row.forecast is not None}
        data: list[Block] = []
        details = [*model_blocks(case, results, published), *rivals.blocks]
        for kind in task.figures:
            (data if kind in OF_DATA else details).extend(_or_why_not(kind, FIGURES[kind], case, forecasts))
        for name, label in task.analyses.items():
            if label in labels and label in chosen:
                details += _or_why_not(name, analyse, name, case, label, chosen[label], fitter)
        scores = score_blocks(case, results, self.study.measures, published)
        return Finished(case.site.meter.name, case.name, results, scores, data, details)

    def _write(self, finished: list[Finished]) -> pd.DataFrame:
        results = pd.concat([each.results for each in finished], ignore_index=True)
        write_text(self.out / RESULTS, to_csv(results))
        cuts, notes = self.fitter.cuts.table(), list(self.notes)
        write_text(self.out / PAGE, page_of(self.study, self.sites, finished, self.preset, self.seed, cuts, notes))
        return results

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes[note] = None
            self.say(f"  note: {note}")


def _prefixed(progress: Progress, prefix: str) -> Progress:
    return lambda label, done, total: progress(prefix + label, done, total)


def _or_why_not(name: str, make: Callable[..., list[Block]], *arguments: object) -> list[Block]:
    try:
        return make(*arguments)
    except (EvoloadError, TrainingError) as error:
        return [Remark(f"There is no {name.replace('_', ' ')}: {error}")]
