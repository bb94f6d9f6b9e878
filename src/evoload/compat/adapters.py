"""Released calls whose shape has changed, each written in terms of what replaced it. `aliases` gives their names."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from evoload.config.search import Strategy
from evoload.config.settings import PromotionSettings, Settings
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.verdict import Verdict
from evoload.forecasting.forecast import Caveat
from evoload.forecasting.manifest import Manifest
from evoload.forecasting.training import NoSkill, check_skill
from evoload.meter.meter import Meter
from evoload.models.learners.base import BlendLearner, BlendMember, Fitted
from evoload.monitoring.drift import MonitoredModel
from evoload.pipeline import retrain, search, train
from evoload.pipeline.report import follow_champion
from evoload.project.alerts.events import ProjectLedger
from evoload.project.layout import Project
from evoload.project.models.project_registry import ProjectRegistry
from evoload.project.models.versions import Champion
from evoload.site.lifecycle import Site
from evoload.site.outcomes import Keep, Promote, settle
from evoload.site.promotion import decide, decide_retrained

LAST_GOOD = Caveat.LAST_GOOD.value


class SearchStage:
    def __init__(self, root: str) -> None:
        self._project = search.open_project(root)
        self._history, self._results = search.preprocess(self._project), list[Any]()

    def preprocess(self) -> list[Strategy]:
        return search.strategies(self._project, self._history)

    def explore(self, strategy: Strategy) -> None:
        self._results.append(search.explore(self._project, self._history, strategy))

    def save(self) -> None:
        search.save(self._project, self._results)


class TrainStage:
    def __init__(self, root: str) -> None:
        self._work, self._folds = train.preprocess(search.open_project(root)), dict[str, Any]()

    def fit(self) -> None:
        self._model = train.train(self._work)

    def cross_validate(self) -> None:
        self._folds = train.cross_validate(self._work, self._model)

    def test(self) -> None:
        self._tested = train.test(self._work, self._model)

    def register(self) -> None:
        work, model, tested = self._work, self._model, self._tested
        comparison = train.compare(work, model)
        version = train.register(work, train.refit(work, model), model, tested, comparison)
        train.save(work, model, self._folds, tested, comparison, train.promote(work, version, tested, comparison))


class RetrainStage:
    def __init__(self, root: str) -> None:
        self._project, self._held = Project(Path(root)), ExitStack()

    def __enter__(self) -> Self:
        self._held.enter_context(retrain.retraining(str(self._project.root)))
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._held.__exit__(kind, error, trace)

    def prepare(self) -> None:
        work = retrain.preprocess(self._project)
        self._work = retrain.validate(work) if isinstance(work, retrain.RetrainInput) else work

    def challenge(self) -> None:
        self._challenge = retrain.train(self._work) if isinstance(self._work, retrain.RetrainInput) else None

    def settle(self) -> dict[str, Any]:
        if not isinstance(work := self._work, retrain.RetrainInput):
            return work.as_json()
        step = retrain.register(work, self._challenge)
        outcome = retrain.promote(work, self._challenge, step) if isinstance(step, retrain.Registered) else step
        follow_champion(work.project)
        return outcome.as_json()


@dataclass(frozen=True)
class Decision:
    winner: Literal["challenger", "champion", "baseline"]
    reason: str


def judge(
    backtest: Backtest, challenger: str, rule: PromotionSettings, *, has_champion: bool, newer_data: bool
) -> Decision:
    found = decide(backtest, challenger, rule, has_champion=has_champion, newer_data=newer_data)
    if isinstance(found, Promote):
        return Decision("challenger", found.reason)
    return Decision("champion" if isinstance(found, Keep) else "baseline", found.reason)


def judge_retrained(backtest: Backtest, challenger: str, rule: PromotionSettings) -> Verdict:
    found = decide_retrained(backtest, challenger, rule)
    return Verdict(isinstance(found, Promote), found.reason)


def judge_blend(
    meter: Meter, parts: tuple[BlendMember, ...], validation: Backtest, settings: Settings
) -> Manifest | str:
    found = check_skill(meter, parts, validation, settings)
    return found.reason if isinstance(found, NoSkill) else found


def part_of(job: BlendLearner, fitted: Fitted, weight: float, number: int = 1) -> BlendMember:
    return job.member(fitted, weight, number)


def reward(project: Project, registry: Any, version: int, reason: str) -> tuple[bool, str]:
    aliases = ProjectRegistry(project, None)  # type: ignore[arg-type]  # no version is added, so no meter is needed
    aliases.mlflow = registry
    outcome = settle(aliases, ProjectLedger(project).add_event, project.settings.promotion, version, Promote(reason))
    return outcome.promoted, outcome.reason


def standing_of(project: Project, champion: Champion, meter: Meter) -> MonitoredModel:
    return Site(meter, project.settings, ProjectLedger(project), ProjectRegistry(project, meter, champion)).monitored()
