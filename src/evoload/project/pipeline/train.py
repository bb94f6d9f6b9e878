"""The steps of the train flow, in their order. Each takes what the ones before it returned.

They fit an *evaluation model*, which never sees the promotion and test periods. What is registered is the same model
fitted again on all the readings.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from evoload import __version__
from evoload.core.durations import format_gap
from evoload.core.errors import EvoloadError
from evoload.core.files import write_text
from evoload.core.progress import ConsoleProgress
from evoload.evaluation.backtest import Backtest, daily_windows
from evoload.evaluation.metrics import coverage_pct, pinball
from evoload.evaluation.quantiles import BANDS, LEVELS
from evoload.features.dataset import DatasetSpec
from evoload.features.enough import why_no_network
from evoload.features.history import history_to_fit
from evoload.features.splits import Periods, split_periods
from evoload.meter.meter import Meter
from evoload.meter.store import load_meter
from evoload.models.blend import NAME
from evoload.models.fallback import is_of_weather
from evoload.models.learners.network import NetworkLearner
from evoload.models.model import Model
from evoload.project.alerts.events import ProjectLedger
from evoload.project.data.weather_forecasts import with_weather_forecasts
from evoload.project.git import current_commit
from evoload.project.layout import Project
from evoload.project.locks import alias_lock
from evoload.project.models.champion import why_outdated, why_refused
from evoload.project.models.edits import note_trained
from evoload.project.models.project_registry import ProjectRegistry
from evoload.project.models.versions import Champion, local_copy, open_registry
from evoload.project.pipeline.search import load_searches
from evoload.report.summary import (
    OBSERVED_WEATHER,
    WITHOUT_WEATHER,
    FoldScores,
    Period,
    Registration,
    RunSummary,
    scored_weather,
    significance_of,
)
from evoload.site.outcomes import (
    Keep,
    NotPromoted,
    Outcome,
    Promote,
    PromotionVerdict,
    UseBaseline,
    settle,
    unless_overtaken,
)
from evoload.site.promotion import CHAMPION, contest, decide_refitted, score_as_served, with_calendar
from evoload.training import cross_validation
from evoload.training.fitting import fit_again
from evoload.training.long_range import refit_long_range
from evoload.training.named import cross_validate_named, fit_named
from evoload.training.search.run import networks_to_train
from evoload.training.steps import baseline_model, model_without_networks, train_model


@dataclass(frozen=True)
class TrainInput:
    project: Project
    meter: Meter
    periods: Periods

    @property
    def early(self) -> Meter:
        """The readings before the promotion period."""
        return self.meter.head(self.periods.promotion)

    def period(self, start: int, end: int) -> Period:
        edges = self.meter.grid(ahead=1)[[start, end]].tz_convert(self.meter.timezone)
        return Period(start=edges[0].isoformat(), end=edges[1].isoformat())


@dataclass(frozen=True)
class Tested:
    """The test period's forecasts: beside the baselines', and with their intervals."""

    backtest: Backtest
    table: pd.DataFrame


@dataclass(frozen=True)
class Comparison:
    """The contest on the promotion period."""

    backtest: Backtest
    verdict: PromotionVerdict
    alias: int | None
    """The version that `champion` named at the time."""
    is_undecided: bool = False
    """Whether the champion has been fitted on that period, so that only a person can choose."""


def preprocess(project: Project) -> TrainInput:
    """Divide the prepared readings into the periods for fitting, promotion and test."""
    meter = with_weather_forecasts(project, load_meter(project.prepared))
    return TrainInput(project, meter, split_periods(meter, project.settings.split))


def train(work: TrainInput) -> Model:
    """Fit the evaluation model: the search's best networks and the other learners, blended and calibrated."""
    settings = work.project.settings
    if settings.model.is_named:
        return fit_named(work.early, settings, ConsoleProgress())
    if reason := why_no_network(history_to_fit(work.early, settings.forecast)):
        return model_without_networks(work.early, settings, reason, ConsoleProgress())
    networks = networks_to_train(next(iter(load_searches(work.project)), None), settings)
    return train_model(work.early, networks, settings, ConsoleProgress())


def cross_validate(work: TrainInput, model: Model) -> dict[str, FoldScores]:
    """Refit the winning network, or the named model, on each fold of the history before the test period."""
    settings, manifest, history = (
        work.project.settings,
        model.manifest,
        model.prepare(work.meter.head(work.periods.test))[1],
    )
    folds = []
    if manifest.named is not None:
        folds = cross_validate_named(history, manifest.named.spec, settings, ConsoleProgress())
    elif winner := next((member for member in manifest.members if member.architecture), None):
        learner = NetworkLearner.for_refit(
            winner, DatasetSpec(history, settings.train_budget.rows, settings.forecast.seed)
        )
        budget = settings.train.folds, settings.workers, settings.fit_seconds
        folds = cross_validation.cross_validate(learner, *budget, ConsoleProgress())
    return {
        f"fold_{number:02}": FoldScores(scores=fold.scores, **work.period(fold.start, fold.end).model_dump())
        for number, fold in enumerate(folds, 1)
    }


def test(work: TrainInput, model: Model) -> Tested:
    """Score the test period, with the weather that serving has. Nothing is decided by it."""
    meter, history = work.meter, model.prepare(work.meter)[1]
    backtest = score_as_served(meter, {model.name: model}, *daily_windows(history, work.periods.test, len(meter)))
    windows, task, forecasts = backtest.windows, history.task, backtest.forecasts
    forecasts.setdefault(NAME, forecasts[model.name])
    if scored_weather(model.name, windows) == "none":
        forecasts[WITHOUT_WEATHER] = forecasts[model.name]
        forecasts[OBSERVED_WEATHER] = model.serving.predict(replace(windows, blind=False).with_recorded_weather())
    elif scored_weather(model.name, windows):
        forecasts[WITHOUT_WEATHER] = model.serving.predict(replace(windows, blind=True))
    first = meter.load.index[windows.starts[0]]
    table = model.backtest(meter, first, every=task.step * task.stride, without_weather=windows.blind)
    return Tested(backtest, table.assign(actual=history.scored[meter.load.index.get_indexer(table["timestamp"])]))


def compare(work: TrainInput, model: Model) -> Comparison:
    """Hold the evaluation model against the champion's and the baselines, on the promotion period.

    Both have the calendar that the settings now give.
    """
    project, alias = work.project, open_registry(work.project).champion()
    champion, rival = _usable_champion(work), None
    if champion and champion.version and champion.model.manifest.task.same_output(model.manifest.task):
        rival = with_calendar(open_registry(project).load(champion.version, holdout=True), project.settings)
    backtest = contest(work.meter, model, rival, work.periods.promotion, work.periods.test)
    if champion and rival and CHAMPION not in backtest.forecasts:
        # A retrained champion has no evaluation model. Another's has seen the period if `split` or the readings moved.
        how = "retrained" if rival.manifest.fitted_until == champion.model.manifest.fitted_until else "fitted"
        why = f"version {champion.version} was {how} on the promotion period, so `evoload promote` must choose"
        return Comparison(backtest, Keep(why), alias, is_undecided=True)
    serving = champion.model if champion and rival else None
    verdict = decide_refitted(backtest, model, serving, project.settings.promotion, work.meter.end)
    return Comparison(backtest, verdict, alias)


def refit(work: TrainInput, model: Model) -> Model:
    """Fit the same model on all the readings."""
    if model.manifest.long_range:
        return refit_long_range(model, work.meter)
    return fit_again(model.manifest, work.meter, work.project.settings, ConsoleProgress())


def register(work: TrainInput, final: Model, model: Model, tested: Tested, comparison: Comparison) -> int:
    """Add `final` as a version, with the scores of its evaluation `model`."""
    scores, experiment, reason = tested.backtest.scores(), work.project.experiment, comparison.verdict.reason
    return ProjectRegistry(work.project, work.meter).add(
        final,
        model,
        reason=f"It is the experiment {experiment}: {reason}" if experiment else reason,
        metrics=scores[model.name] | {"test": scores, "promotion": comparison.backtest.scores()},
        params={"winner": model.manifest.describe()},
        marks={"experiment": experiment} if experiment else {},
    )


def promote(work: TrainInput, version: int, tested: Tested, comparison: Comparison) -> Outcome:
    """Act on the verdict. Where no model beats the baselines, the best of them is registered, and serves."""
    project, settings, verdict = work.project, work.project.settings, comparison.verdict
    if project.experiment and not settings.promotion.experiments:
        only = f"it is the experiment {project.experiment}, which only `evoload promote {version}` promotes"
        return NotPromoted(version, f"{only}; {verdict.reason}")
    registry, add_event = ProjectRegistry(project, work.meter), ProjectLedger(project).add_event
    with alias_lock(project):
        verdict = unless_overtaken(verdict, version, comparison.alias, registry.alias())
        if comparison.is_undecided:
            registry.set_challenger(version)
        outcome = settle(registry, add_event, settings.promotion, version, verdict)
        if isinstance(verdict, UseBaseline):
            won = Promote(f"on the promotion period the trained model did not earn its place: {verdict.reason}")
            baseline = baseline_model(work.early, settings, won.reason, comparison.backtest.best_baseline)
            number = register(work, refit(work, baseline), baseline, tested, replace(comparison, verdict=won))
            settle(registry, add_event, settings.promotion, number, won)
    note_trained(project)
    return outcome


def save(
    work: TrainInput,
    model: Model,
    folds: dict[str, FoldScores],
    tested: Tested,
    comparison: Comparison,
    outcome: Outcome,
) -> RunSummary:
    """Write the stage's outputs: the champion, the run's figures, and its forecasts of the test period."""
    assert outcome.version is not None
    project, table, backtest, scored = work.project, tested.table, tested.backtest, comparison.backtest
    champion = _usable_champion(work) or Champion(open_registry(project).load(outcome.version), None)
    champion.model.save(project.models / "champion")
    of_models = [note for note in (*model.notes, *champion.model.notes) if not is_of_weather(note)]
    summary = RunSummary(
        winner=model.manifest.describe(),
        test=backtest.scores(),
        test_period=work.period(int(backtest.windows.starts[0]), len(work.meter)),
        coverage_pct={
            pct: coverage_pct(table["actual"], table[low], table[high]) for pct, (low, high) in BANDS.items()
        },
        promotion=scored.scores(),
        promotion_period=work.period(int(scored.windows.starts[0]), work.periods.test),
        cross_validation=folds,
        registry=Registration(
            version=outcome.version,
            promoted=champion.version == outcome.version,
            reason=outcome.reason,
            champion_version=champion.version,
            champion_model=champion.model.name,
        ),
        data_hash=work.meter.fingerprint(),
        git_commit=current_commit(project.root),
        notes=tuple(dict.fromkeys([*of_models, *table.attrs["notes"]])),
        test_measures=backtest.all_scores(),
        pinball={name: pinball(table["actual"], table[name], level) for name, level in LEVELS.items()},
        significance=significance_of(backtest),
        gap=format_gap(model.manifest.task.gap),
        weather=scored_weather(model.name, backtest.windows),
        evoload_version=__version__,
    )
    write_text(project.models / "summary.json", summary.model_dump_json(indent=1))
    table.to_parquet(project.models / "backtest.parquet", index=False)
    return summary


def _usable_champion(work: TrainInput) -> Champion | None:
    """None if the alias names no version, or one that is damaged, another site's, or for other readings."""
    project, registry = work.project, open_registry(work.project)
    with suppress(EvoloadError):
        if version := registry.champion():
            found = local_copy(project, registry.target(version), registry)
            if not (why_refused(project, found, work.meter, is_new=False) or why_outdated(project, found, work.meter)):
                return found
    return None
