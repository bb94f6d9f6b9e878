"""The steps of the search flow."""

from functools import cached_property
from pathlib import Path

from pydantic import TypeAdapter

from evoload.config.search import Strategy
from evoload.features.enough import why_no_network
from evoload.features.history import History, history_to_fit
from evoload.features.splits import split_periods
from evoload.files import write_text
from evoload.meter.store import load_meter
from evoload.operations.tracking import Tracking
from evoload.progress import ConsoleProgress
from evoload.project.layout import Project
from evoload.project.ownership import claim_name
from evoload.search.journal import Journal
from evoload.search.run import run_search
from evoload.search.trials import SearchResult

_RESULTS = TypeAdapter(list[SearchResult])


def load_searches(project: Project) -> list[SearchResult]:
    """The winner's strategy comes first. There is none for a named model, or where the data allows only a baseline."""
    return _RESULTS.validate_json((project.models / "search.json").read_bytes())


class SearchStage:
    def __init__(self, root: str) -> None:
        project = Project(Path(root))
        self._project = claim_name(project, load_meter(project.prepared))
        self._settings = self._project.settings
        self._journal = project.root / ".evoload" / "search.jsonl"  # an experiment's copy has its own
        self._results: list[SearchResult] = []

    @cached_property
    def _history(self) -> History:
        meter = load_meter(self._project.prepared)
        meter = meter.head(split_periods(meter, self._settings.split).promotion)
        return history_to_fit(meter, self._settings.forecast)

    def preprocess(self) -> list[Strategy]:
        """Cut off the held-out periods, and return the strategies to run."""
        search = self._settings.search
        if self._settings.model.is_named or why_no_network(self._history):
            return []
        return list(dict.fromkeys([search.strategy, *search.compare]))

    def explore(self, strategy: Strategy) -> None:
        """Run one strategy, and log each of its candidates to MLflow."""
        tracking = Tracking(self._project.home, self._settings.name)
        params = self._settings.model_dump(mode="json", include={"forecast", "split", "search"})
        with tracking.run(f"search: {strategy}", params) as run:
            result = run_search(
                self._history,
                self._settings,
                strategy,
                journal=Journal(self._journal),
                progress=ConsoleProgress(),
                on_trial=tracking.trial_logger(run, strategy),
            )
            tracking.log_metrics(run, {"best_validation_rmse": result.ranking[0].rmse})
        self._results.append(result)

    def save(self) -> None:
        write_text(self._project.models / "search.json", _RESULTS.dump_json(self._results).decode())
        self._journal.unlink(missing_ok=True)  # it is for resuming; a later search may run other code
