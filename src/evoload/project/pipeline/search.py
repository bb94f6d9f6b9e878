"""The steps of the search flow, in their order. Each takes what the ones before it returned."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from evoload.core.config.search import Strategy
from evoload.core.errors import RegistryUnreachableError
from evoload.core.progress import ConsoleProgress
from evoload.features.history import History, history_to_fit
from evoload.features.splits import split_periods
from evoload.meter.store import load_meter
from evoload.project.layout import Project
from evoload.project.models.ownership import claim_name
from evoload.project.models.versions import find_target
from evoload.registry.tracking import Tracking
from evoload.training.fitting import check_settings, will_search
from evoload.training.search import trials
from evoload.training.search.run import run_search
from evoload.training.search.trials import SearchResult


def open_project(root: str) -> Project:
    """The project, under a name in MLflow that is its own."""
    project = Project(Path(root))
    check_settings(project.settings)
    return claim_name(project, load_meter(project.prepared))


def preprocess(project: Project) -> History:
    """Lay out the prepared readings for fitting, without the promotion and test periods."""
    meter = load_meter(project.prepared)
    early = meter.head(split_periods(meter, project.settings.split).promotion)
    check_settings(project.settings, early)  # a user's learner that cannot be fitted must not wait for the search
    return history_to_fit(early, project.settings.forecast)


def strategies(project: Project, history: History) -> list[Strategy]:
    """The search's own, and then those that it is compared with. None where no network is to be fitted."""
    search = project.settings.search
    if not will_search(history, project.settings):
        return []
    return list(dict.fromkeys(each for each in (search.strategy, *search.compare) if each != "none"))


def explore(project: Project, history: History, strategy: Strategy) -> SearchResult:
    """Run one strategy, and log each of its candidates to MLflow. Run again, it resumes where it stopped."""
    settings = project.settings
    tracking = Tracking(project.home, settings.name)
    params = settings.model_dump(mode="json", include={"forecast", "split", "search"})
    with tracking.run(f"search: {strategy}", params) as run:
        log = tracking.trial_logger(run, strategy)
        result = run_search(
            history, settings, strategy, journal=_journal(project), progress=ConsoleProgress(), on_trial=log
        )
        tracking.log_metrics(run, {"best_validation_rmse": result.winner.rmse})
    if strategy == settings.search.strategy and (verdict := result.verdict()):
        print(f"  {verdict}", file=sys.stderr)
    return result


def save(project: Project, results: Sequence[SearchResult]) -> None:
    trials.save_searches(project.models / "search.json", results)
    _journal(project).unlink(missing_ok=True)  # it is for resuming; a later search may run other code
    with suppress(RegistryUnreachableError):
        find_target(project)  # MLflow has been written to, and the next forecast need not import it to ask again


def load_searches(project: Project) -> list[SearchResult]:
    """The winner's strategy comes first. There is none for a named model, or where the data allows only a baseline."""
    return trials.load_searches(project.models / "search.json")


def _journal(project: Project) -> Path:
    return project.root / ".evoload" / "search.jsonl"  # an experiment's copy has its own
