"""The one table of released names that have moved or been renamed, and the import hook that keeps them working.

Modules are written without `evoload.`. tests/test_released.py tells when a line is missing.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES: dict[str, str | None] = {
    "analysis.held_out": "analysis.survey",
    "features.close_up": "features.short_horizon",
    "features.frame": "features.task",
    "features.scaling": "features.seasonal",
    "fleet.landmarks": "meter.fingerprint",
    "fleet.outcome": "fleet.meter_summary",
    "fleet.parcel": "fleet.meter_files",
    "fleet.prior": "fleet.global_model",
    "fleet.roster": "fleet.state",
    "fleet.visit": "fleet.meter_task",
    "models.jobs": "models.learners.base",
    "models.tf.keras_twin": "models.tf.keras_export",
    "operations": None,
    "operations.accidents": "monitoring.outliers",
    "operations.alias": "registry.lookup",
    "operations.database": "stores.database",
    "operations.drift": "monitoring.drift",
    "operations.error_record": "monitoring.error_record",
    "operations.ledger": "stores.ledger",
    "operations.promotion": "site.promotion",
    "operations.pyfunc": "registry.pyfunc",
    "operations.registry": "registry.registry",
    "operations.replay": "site.replay",
    "operations.retraining": "site.retraining",
    "operations.thresholds": "monitoring.thresholds",
    "operations.tracking": "registry.tracking",
    "operations.webhook": "project.alerts.webhook",
    "project.aliases": "project.models.promoting",
    "project.champion": "project.models.champion",
    "project.children": "orchestration.children",
    "project.create": "pipeline.create",
    "project.data_stages": "project.data.reading",
    "project.decisions": "project.alerts.events",
    "project.fleet": "orchestration.fleet",
    "project.flows": "orchestration.flows",
    "project.mix_ups": "project.data.mix_ups",
    "project.pages": "server.dashboard",
    "project.posted": "project.data.posted",
    "project.prefect_server": "orchestration.prefect_server",
    "project.raw": "project.data.raw",
    "project.report_stage": "pipeline.report",
    "project.retrain_stage": "pipeline.retrain",
    "project.search_stage": "pipeline.search",
    "project.snapshot": "project.data.checkpoint",
    "project.train_stage": "pipeline.train",
}
"""Modules that are gone, and where their names are now. None for a package."""

NAMES: dict[str, dict[str, str]] = {
    "cli.serving": {"Port": "PortFlag"},
    "cli.study": {"Preset": "StudyPreset"},
    "evaluation.summary": {"Outcome": "Registration"},
    "features.close_up": {"close_up_columns": "short_horizon_columns"},
    "features.dataset": {"Recipe": "DatasetSpec"},
    "features.frame": {"Frame": "ForecastTask", "frame_for": "task_for"},
    "features.scaling": {"Scaler": "SeasonalRegression", "fit_scaler": "fit_regression"},
    "fleet.adapting": {"borrow": "cold_start"},
    "fleet.dispatch": {"Channel": "Submitter", "Setback": "MeterFailure", "carry_out": "run_on_worker"},
    "fleet.landmarks": {"Landmarks": "Fingerprint", "landmarks_of": "fingerprint_of"},
    "fleet.outcome": {"Outcome": "MeterSummary"},
    "fleet.parcel": {"Parcel": "MeterFiles"},
    "fleet.pretraining": {
        "Donor": "TrainingMeter",
        "Gift": "TrainingRows",
        "GiftJob": "TrainingRowsJob",
        "choose_donors": "choose_training_meters",
        "learn_priors": "fit_global_models",
    },
    "fleet.prior": {"Prior": "GlobalModel", "Priors": "GlobalModels"},
    "fleet.roster": {"Roster": "FleetState"},
    "fleet.sites": {"Site": "SiteListing"},
    "fleet.sources": {"Source": "MeterSource"},
    "fleet.store": {"Entry": "MeterState"},
    "fleet.visit": {"Result": "MeterResult", "Serving": "MeterChampion", "Visit": "MeterTask"},
    "forecasting.manifest": {"Part": "models.learners.base:BlendMember"},
    "forecasting.storage": {
        "weights_from_bytes": "models.learners.base:weights_from_bytes",
        "weights_to_bytes": "models.learners.base:weights_to_bytes",
    },
    "forecasting.training": {
        "NETWORK_DAYS": "features.enough:NETWORK_DAYS",
        "NETWORK_READINGS": "features.enough:NETWORK_READINGS",
        "fit_parts": "fit_members",
        "job_for": "learner_for",
        "judge_blend": "compat.adapters:judge_blend",
        "why_no_network": "features.enough:why_no_network",
        "with_measured_optimism": "forecasting.calibrating:with_error_ratios",
    },
    "forecasting.weighing": {"part_of": "compat.adapters:part_of"},
    "models.blend": {"Learner": "models.learners.graph:OnnxGraph"},
    "models.boosting": {"Table": "LabelledRows"},
    "models.jobs": {
        "BoostingJob": "models.learners.trees:TreesLearner",
        "GivenJob": "models.learners.graph:GivenLearner",
        "LearnerJob": "BlendLearner",
        "NetworkJob": "models.learners.network:NetworkLearner",
    },
    "models.named.job": {"NamedJob": "NamedLearner"},
    "models.named.table": {"Table": "InputTable"},
    "models.tf.flat": {"State": "AnyState"},
    "models.tf.stack": {"Graphs": "StackGraphs", "State": "StackState"},
    "models.tf.stack_trainer": {"Rows": "StackRows"},
    "netload.learners": {"LearnerJob": "SplitJob"},
    "netload.manifest": {"Manifest": "SplitManifest", "Score": "PartScore"},
    "netload.parts": {"Part": "LoadPart"},
    "netload.training": {"Recipe": "SplitTraining"},
    "operations.accidents": {
        "WildDay": "OutlierDay",
        "find_wild_day": "find_outlier_day",
        "without_accident": "without_outlier_day",
    },
    "operations.drift": {"Standing": "MonitoredModel"},
    "operations.error_record": {"would_have_said": "reconstruct_forecasts"},
    "operations.promotion": {
        "Decision": "compat.adapters:Decision",
        "judge": "compat.adapters:judge",
        "judge_retrained": "compat.adapters:judge_retrained",
    },
    "operations.replay": {"Attempt": "RetrainAttempt", "Opening": "FirstChampion", "Outcome": "PolicyResult"},
    "project.aliases": {"reward": "compat.adapters:reward"},
    "project.data_stages": {"check": "pipeline.data:check", "ingest": "pipeline.data:ingest"},
    "project.live": {"LAST_GOOD": "compat.adapters:LAST_GOOD", "lacks_weather": "site.issuing:lacks_weather"},
    "project.monitoring": {"LAST_RETRAIN": "site.lifecycle:LAST_RETRAIN", "standing_of": "compat.adapters:standing_of"},
    "project.retrain_stage": {"RetrainStage": "compat.adapters:RetrainStage"},
    "project.search_stage": {"SearchStage": "compat.adapters:SearchStage"},
    "project.train_stage": {"TrainStage": "compat.adapters:TrainStage"},
    "report.study_page": {"Table": "PageTable"},
    "report.trust": {"judge": "compat.adapters:judge"},
    "server.readings": {"Rows": "PostedRows"},
    "server.schemas": {"Forecast": "ForecastAnswer"},
    "studies.budget": {"Budget": "StudyBudget"},
    "studies.results": {"Row": "ResultRow"},
    "studies.schema": {"Dataset": "StudyData", "Entry": "StudyEntry", "Figure": "FigureName", "Measure": "MeasureName"},
    "studies.sources": {"Site": "StudySite", "Source": "StudySource"},
}
"""By released module, the names that have changed: `new`, or `module:new` where they are in another module now."""

METHODS = {
    "registry.registry": {"Registry": {"appoint": "set_champion", "nominate": "set_challenger"}},
    "fleet.champions": {"Champions": {"crown": "promote", "nominate": "set_challenger"}},
}
"""By present module and class."""

_PACKAGE = "evoload."


def keep_released_names() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _released(module: str, name: str) -> Any:
    """What a name of a released module is now."""
    home = MODULES.get(module)
    if name in NAMES.get(module, {}):
        place, _, name = NAMES[module][name].rpartition(":")
        home = place or home or module
    elif name == "__all__" and home:
        return [*(each for each in vars(import_module(_PACKAGE + home)) if each[0] != "_"), *NAMES.get(module, {})]
    elif not home or name.startswith("__"):
        raise AttributeError(f"module {_PACKAGE + module!r} has no attribute {name!r}")
    return getattr(import_module(_PACKAGE + home), name)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        module = name.removeprefix(_PACKAGE) if name.startswith(_PACKAGE) else None
        if module in MODULES:
            return ModuleSpec(name, _Loader(None), is_package=MODULES[module] is None)
        if module not in NAMES and module not in METHODS:
            return None
        others = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
        if spec := next(filter(None, others), None):
            spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    """Runs a module's own loader, if it still has a file, and then gives it its released names."""

    def __init__(self, own: Loader | None) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.removeprefix(_PACKAGE)
        if self._own is not None:
            self._own.exec_module(module)
        vars(module)["__getattr__"] = lambda wanted: _released(name, wanted)
        for owner, methods in METHODS.get(name, {}).items():
            for old, new in methods.items():
                setattr(getattr(module, owner), old, getattr(getattr(module, owner), new))
