"""The steps of the train flow."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from evoload.errors import EvoloadError
from evoload.evaluation.backtest import Backtest, run_backtest
from evoload.evaluation.cross_validation import Fold, cross_validate
from evoload.evaluation.intervals import LEVELS
from evoload.evaluation.metrics import coverage_pct, pinball
from evoload.evaluation.summary import WITHOUT_WEATHER, FoldScores, Outcome, Period, RunSummary, significance_of
from evoload.features.dataset import Recipe
from evoload.features.enough import why_no_network
from evoload.features.history import history_to_fit
from evoload.features.splits import split_periods
from evoload.files import write_text
from evoload.forecasting.fitting import fit_again
from evoload.forecasting.model import Model
from evoload.forecasting.named import cross_validate_named, fit_named
from evoload.forecasting.training import baseline_model, job_for, train_model
from evoload.meter.store import load_meter
from evoload.models.baselines import BASELINES
from evoload.models.blend import NAME
from evoload.models.jobs import NetworkJob
from evoload.operations.promotion import CHAMPION, Decision, contest, judge, same_task
from evoload.operations.registry import Registry
from evoload.progress import ConsoleProgress
from evoload.project.aliases import reward
from evoload.project.champion import why_outdated, why_refused
from evoload.project.edits import note_trained
from evoload.project.git import current_commit
from evoload.project.layout import Project
from evoload.project.ownership import claim_name, site_tags
from evoload.project.search_stage import load_searches
from evoload.project.versions import Champion, local_copy, open_registry


class TrainStage:
    """Call the steps in the order they are written. `holdout` never sees the promotion and test periods."""

    _holdout: Model
    _test: Backtest
    _table: pd.DataFrame

    def __init__(self, root: str) -> None:
        project = Project(Path(root))
        self._meter = load_meter(project.prepared)
        self._project = claim_name(project, self._meter)
        self._settings = self._project.settings
        self._periods = split_periods(self._meter, self._settings.split)
        self._early = self._meter.head(self._periods.promotion)
        self._progress = ConsoleProgress()
        self._folds: dict[str, FoldScores] = {}

    def fit(self) -> None:
        """Train the search's best networks with early stopping, blend them, and calibrate the intervals."""
        if self._settings.model.is_named:
            self._holdout = fit_named(self._early, self._settings, self._progress)
        elif reason := why_no_network(history_to_fit(self._early, self._settings.forecast)):
            self._holdout = baseline_model(self._early, self._settings, reason)
        else:
            networks = load_searches(self._project)[0].population
            self._holdout = train_model(self._early, networks, self._settings, self._progress)

    def cross_validate(self) -> None:
        """Refit the winning network, or the named model, on each fold of the history before the test period."""
        for number, fold in enumerate(self._run_folds(), 1):
            period = self._period(fold.start, fold.end)
            self._folds[f"fold_{number:02}"] = FoldScores(scores=fold.scores, **period.model_dump())

    def _run_folds(self) -> list[Fold]:
        manifest, history = self._holdout.manifest, self._holdout.prepare(self._meter.head(self._periods.test))[1]
        if manifest.named is not None:
            return cross_validate_named(history, manifest.named.spec, self._settings, self._progress)
        winner = next((part for part in manifest.parts if part.kind == "network"), None)
        if winner is None:
            return []
        job = job_for(winner, Recipe(history, self._settings.train_budget.rows, self._settings.forecast.seed))
        assert isinstance(job, NetworkJob)
        return cross_validate(
            job, self._settings.train.folds, self._settings.workers, self._settings.fit_seconds, self._progress
        )

    def test(self) -> None:
        """Score the test period. Nothing is decided by it."""
        model = self._holdout
        history = model.prepare(self._meter)[1]
        self._test = run_backtest(history, [model.forecaster], self._periods.test, len(self._meter))
        self._test.forecasts.setdefault(NAME, self._test.forecasts[model.name])
        if history.frame.known_ahead and model.name not in BASELINES:
            self._test.forecasts[WITHOUT_WEATHER] = model.forecaster.predict(replace(self._test.windows, blind=True))
        frame, first = history.frame, self._meter.load.index[self._test.windows.origins[0]]
        table = model.backtest(self._meter, first, every=frame.step * frame.stride)
        self._table = table.assign(actual=history.actual[self._meter.load.index.get_indexer(table["timestamp"])])

    def register(self) -> None:
        """Refit on all the data, register that, and move the alias if the promotion period says so."""
        settings, periods, meter = self._settings, self._periods, self._meter
        registry = open_registry(self._project)
        before = self._usable_champion(registry)
        current = before.version if before else None
        rival = registry.load(current, holdout=True) if current else None
        if rival is not None and not same_task(rival, self._holdout):
            rival = None
        scored = contest(meter, self._holdout, rival, periods.promotion, periods.test)
        serving = before.model.manifest if before else None
        newer = serving is not None and serving.data_hash != meter.fingerprint()
        decision = judge(
            scored, self._holdout.name, settings.promotion, has_champion=rival is not None, newer_data=newer
        )
        # A retrained champion has no twin. It won on later readings than any that could judge this model.
        undecided = rival is not None and rival.manifest == serving and CHAMPION not in scored.forecasts
        if undecided:
            why = f"version {current} was retrained on the promotion period, so `evoload promote` must choose"
            decision = Decision("champion", why)
        version = self._add_version(registry, self._holdout, scored, decision.reason)
        reason, experiment = decision.reason, self._project.experiment
        if experiment and not settings.promotion.experiments:
            reason = f"it is the experiment {experiment}, which only `evoload promote {version}` promotes; {reason}"
        else:
            if undecided:
                registry.nominate(version)
            if decision.winner == "challenger":
                reason = reward(self._project, registry, version, reason)[1]
            elif decision.winner == "baseline":
                why = f"on the promotion period the trained model did not earn its place: {decision.reason}"
                baseline = baseline_model(self._early, settings, why, scored.best_baseline)
                reward(self._project, registry, self._add_version(registry, baseline, scored, why), why)
            note_trained(self._project)
        champion = self._usable_champion(registry) or Champion(registry.load(version), None)
        champion.model.save(self._project.models / "champion")
        outcome = Outcome(
            version=version,
            promoted=champion.version == version,
            reason=reason,
            champion_version=champion.version,
            champion_model=champion.model.name,
        )
        self._save(scored, outcome, champion.model)

    def _usable_champion(self, registry: Registry) -> Champion | None:
        """None if the alias names no version, or one that is damaged, another site's, or for other readings."""
        project, meter = self._project, self._meter
        with suppress(EvoloadError):
            if version := registry.champion():
                found = local_copy(project, registry.target(version), registry)
                if not (why_refused(project, found, meter, is_new=False) or why_outdated(project, found, meter)):
                    return found
        return None

    def _add_version(self, registry: Registry, holdout: Model, scored: Backtest, reason: str) -> int:
        test, experiment = self._test.scores(), self._project.experiment
        return registry.register(
            fit_again(holdout.manifest, self._meter, self._settings, self._progress),
            holdout,
            params=self._settings.model_dump(mode="json", exclude={"live"}) | {"winner": holdout.manifest.describe()},
            metrics=test[holdout.name] | {"test": test, "promotion": scored.scores()},
            git_commit=current_commit(self._project.root),
            reason=f"It is the experiment {experiment}: {reason}" if experiment else reason,
            marks=site_tags(self._project, self._meter) | ({"experiment": experiment} if experiment else {}),
            site=self._meter.name,
        )

    def _save(self, scored: Backtest, outcome: Outcome, champion: Model) -> None:
        table, periods = self._table, self._periods
        bands = {"80": ("q10", "q90"), "90": ("q05", "q95")}
        summary = RunSummary(
            winner=self._holdout.manifest.describe(),
            test=self._test.scores(),
            test_period=self._period(int(self._test.windows.origins[0]), len(self._meter)),
            coverage_pct={
                k: coverage_pct(table["actual"], table[low], table[high]) for k, (low, high) in bands.items()
            },
            promotion=scored.scores(),
            promotion_period=self._period(int(scored.windows.origins[0]), periods.test),
            cross_validation=self._folds,
            registry=outcome,
            data_hash=self._meter.fingerprint(),
            git_commit=current_commit(self._project.root),
            notes=tuple(dict.fromkeys([*self._holdout.notes, *champion.notes, *table.attrs["notes"]])),
            test_measures=self._test.all_scores(),
            pinball={name: pinball(table["actual"], table[name], level) for name, level in LEVELS.items()},
            significance=significance_of(self._test),
        )
        write_text(self._project.models / "summary.json", summary.model_dump_json(indent=1))
        table.to_parquet(self._project.models / "backtest.parquet", index=False)

    def _period(self, start: int, end: int) -> Period:
        edges = self._meter.grid(ahead=1)[[start, end]].tz_convert(self._meter.timezone)
        return Period(start=edges[0].isoformat(), end=edges[1].isoformat())
