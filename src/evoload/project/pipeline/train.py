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
from evoload.evaluation.backtest import Backtest, backtest
from evoload.evaluation.metrics import coverage_pct, pinball
from evoload.evaluation.quantiles import BANDS, LEVELS
from evoload.features.splits import Periods, split_periods
from evoload.meter.meter import Meter
from evoload.meter.store import load_meter
from evoload.models.blend import NAME
from evoload.models.model import Model
from evoload.project.data.weather_forecasts import with_weather_forecasts
from evoload.project.git import current_commit
from evoload.project.layout import Project
from evoload.project.locks import alias_lock
from evoload.project.models.champion import why_outdated, why_refused
from evoload.project.models.edits import note_trained
from evoload.project.models.project_registry import ProjectRegistry, site_of
from evoload.project.models.versions import Champion, find_target, local_copy, open_registry
from evoload.project.pipeline.search import load_searches
from evoload.registry.tracking import Tracking
from evoload.report.summary import (
    OBSERVED_WEATHER,
    WITHOUT_WEATHER,
    FoldScores,
    Period,
    Registration,
    RunSummary,
    SearchScores,
    scored_weather,
    significance_of,
)
from evoload.site.contests import contest
from evoload.site.issuing import with_calendar
from evoload.site.lifecycle import Site
from evoload.site.outcomes import NotPromoted, Outcome, Registered
from evoload.site.promotion import Candidate, Decision
from evoload.training import cross_validation
from evoload.training.fitting import Refit, Searched, fit_model


@dataclass(frozen=True)
class TrainInput:
    """What a run works on."""

    project: Project
    meter: Meter
    periods: Periods

    def period(self, start: int, end: int) -> Period:
        edges = self.meter.grid(ahead=1)[[start, end]].tz_convert(self.meter.timezone)
        return Period(start=edges[0].isoformat(), end=edges[1].isoformat())


@dataclass(frozen=True)
class Tested:
    """The test period's forecasts: beside the baselines', and with their intervals."""

    backtest: Backtest
    table: pd.DataFrame


def preprocess(project: Project) -> TrainInput:
    """Divide the prepared readings into the periods for fitting, promotion and test."""
    meter = with_weather_forecasts(project, load_meter(project.prepared))
    return TrainInput(project, meter, split_periods(meter, project.settings.split))


def train(work: TrainInput) -> Model:
    """Fit the evaluation model, with the networks that the search has found."""
    search = next(iter(load_searches(work.project)), None)
    early = work.meter.head(work.periods.promotion)
    return fit_model(early, work.project.settings, ConsoleProgress(), start_from=Searched(search))


def cross_validate(work: TrainInput, model: Model) -> dict[str, FoldScores]:
    """Refit the winning network, or the named model, on each fold of the history before the test period."""
    before_test = work.meter.head(work.periods.test)
    folds = cross_validation.cross_validate(model, before_test, work.project.settings, ConsoleProgress())
    return {
        f"fold_{number:02}": FoldScores(scores=fold.scores, **work.period(fold.start, fold.end).model_dump())
        for number, fold in enumerate(folds, 1)
    }


def test(work: TrainInput, model: Model) -> Tested:
    """Score the test period, with the weather that serving has. Nothing is decided by it."""
    meter, name = work.meter, model.name
    scores = contest(meter, model, None, work.periods.test, len(meter))
    windows, forecasts = scores.windows, scores.forecasts
    forecasts.setdefault(NAME, forecasts[name])
    weather = scored_weather(name, windows)
    if weather == "none":
        forecasts[WITHOUT_WEATHER] = forecasts[name]
        forecasts[OBSERVED_WEATHER] = backtest({name: model}, meter, windows.starts, weather="observed").forecasts[name]
    elif weather:
        forecasts[WITHOUT_WEATHER] = backtest({name: model}, meter, windows.starts, weather="none").forecasts[name]
    history = windows.history
    first = meter.load.index[windows.starts[0]]
    table = model.backtest(meter, first, every=meter.step * history.task.stride, without_weather=windows.blind)
    return Tested(scores, table.assign(actual=history.scored[meter.load.index.get_indexer(table["timestamp"])]))


def test_searches(work: TrainInput, tested: Tested) -> dict[str, SearchScores]:
    """Fit each other strategy's winner as the first one's was, and score it on the same test period."""
    project, searches, found = work.project, load_searches(work.project), {}
    early, count = work.meter.head(work.periods.promotion), project.settings.train_budget.networks
    for search in searches:
        theirs = tested.backtest.forecasts[NAME]
        if (search.networks(count), search.evolved) != (searches[0].networks(count), searches[0].evolved):
            other = fit_model(early, project.settings, ConsoleProgress(), start_from=Searched(search))
            theirs = contest(work.meter, other, None, work.periods.test, len(work.meter)).forecasts[other.name]
        both = replace(tested.backtest, forecasts={NAME: tested.backtest.forecasts[NAME], "theirs": theirs})
        gain = both.gain("theirs", over=NAME)
        found[search.strategy] = SearchScores(
            winner=search.networks(1)[0].describe(),
            inputs=tuple(search.inputs["input"]),
            work=search.work,
            validation_rmse=search.winner.rmse,
            test_rmse=both.rmse("theirs"),
            over_first_pct=0 - 100 * gain.share,
            margin_pct=abs(200 * gain.share / gain.z) if gain.z else 0.0,
        )
    return found


def log_searches(work: TrainInput, found: dict[str, SearchScores]) -> None:
    """Log the scores as one MLflow run, with the metrics of each strategy under its name."""
    if found:
        tracking = Tracking(work.project.home, work.project.settings.name)
        with tracking.run("strategies on the test period", {name: each.winner for name, each in found.items()}) as run:
            tracking.log_metrics(
                run, {name: each.model_dump(exclude={"winner", "inputs"}) for name, each in found.items()}
            )


def refit(work: TrainInput, model: Model) -> Model:
    """Fit the same model on all the readings."""
    return fit_model(work.meter, work.project.settings, ConsoleProgress(), start_from=Refit(model))


def compare(work: TrainInput, final: Model, model: Model) -> Decision:
    """Hold the evaluation `model` against the champion's and the baselines, on the promotion period.

    Both have the calendar that the settings now give.
    """
    registry = open_registry(work.project)
    alias = registry.champion()
    site, rival = _site(work), None
    if alias and site.rival_of(model):
        rival = with_calendar(registry.load(alias, holdout=True), work.project.settings)
    scores = contest(work.meter, model, rival, work.periods.promotion, work.periods.test)
    return replace(site.consider(Candidate(final, model, "pipeline", scores)), rival=alias)


def register(work: TrainInput, decision: Decision, tested: Tested) -> list[Registered]:
    """Add the run's model as a version; and after it the best baseline, if that is to serve in its place."""
    project, experiment = work.project, work.project.experiment
    decisions = [decision.displaced, decision] if decision.displaced else [decision]
    if _only_registers(project):
        decisions = decisions[:1]
    registry, marks = ProjectRegistry(project, work.meter), {"experiment": experiment} if experiment else {}
    registered = []
    for each in decisions:
        described = each.with_reason(f"It is the experiment {experiment}: {each.reason}") if experiment else each
        registered.append(each.registered_as(registry.register(described, test=tested.backtest.scores(), marks=marks)))
    return registered


def promote(work: TrainInput, registered: list[Registered]) -> Outcome:
    """Act on the verdicts, and return what became of the run's own model."""
    project, own = work.project, registered[0]
    if _only_registers(project):
        only = f"it is the experiment {project.experiment}, which only `evoload promote {own.version}` promotes"
        return NotPromoted(own.version, f"{only}; {own.verdict.reason}")
    site = _site(work)
    with alias_lock(project):
        outcomes = [site.conclude(each) for each in registered]
    note_trained(project, work.meter)
    return outcomes[0]


def save(
    work: TrainInput,
    model: Model,
    folds: dict[str, FoldScores],
    tested: Tested,
    decision: Decision,
    outcome: Outcome,
    searches: dict[str, SearchScores],
) -> RunSummary:
    """Write the stage's outputs: the champion, the run's figures, and its forecasts of the test period."""
    project, table, scores = work.project, tested.table, tested.backtest
    promotion = decision.candidate.contest
    assert outcome.version is not None and promotion is not None
    champion = _usable_champion(work) or Champion((decision.displaced or decision).candidate.model, None)
    champion.model.save(project.models / "champion")
    summary = RunSummary(
        format_version=2,
        model=model.name,
        winner=model.manifest.describe(),
        test=scores.scores(),
        test_period=work.period(int(scores.windows.starts[0]), len(work.meter)),
        coverage_pct={
            pct: coverage_pct(table["actual"], table[low], table[high]) for pct, (low, high) in BANDS.items()
        },
        promotion=decision.scores,
        promotion_period=work.period(int(promotion.windows.starts[0]), work.periods.test),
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
        notes=tuple(dict.fromkeys([*model.manifest.notes, *champion.model.manifest.notes, *table.attrs["notes"]])),
        test_measures=scores.all_scores(),
        pinball={name: pinball(table["actual"], table[name], level) for name, level in LEVELS.items()},
        significance=significance_of(scores),
        gap=format_gap(model.manifest.task.gap),
        weather=scored_weather(model.name, scores.windows),
        evoload_version=__version__,
        searches=searches,
    )
    write_text(project.summary, summary.model_dump_json(indent=1))
    table.to_parquet(project.models / "backtest.parquet", index=False)
    return summary


def _only_registers(project: Project) -> bool:
    return bool(project.experiment) and not project.settings.promotion.experiments


def _site(work: TrainInput) -> Site:
    return site_of(work.project, work.meter, _usable_champion(work))


def _usable_champion(work: TrainInput) -> Champion | None:
    """The champion. None if there is none, or if it is damaged, another site's, or fitted on other readings."""
    project, meter = work.project, work.meter
    if target := find_target(project):
        with suppress(EvoloadError):
            found = local_copy(project, target)
            if not (why_refused(project, found, meter, is_new=False) or why_outdated(project, found, meter)):
                return found
    return None
