"""A first model for a fleet's meter or total, with the evidence of its test period."""

from contextlib import suppress

from evoload.core.errors import NotEnoughHistoryError
from evoload.core.progress import Progress, silent
from evoload.features.enough import why_no_network
from evoload.features.history import history_to_fit
from evoload.fleet.backtests import backtest_from
from evoload.fleet.tree import TOP
from evoload.models.model import Model
from evoload.site.lifecycle import Site
from evoload.site.monitoring.error_record import record_of
from evoload.site.promotion import CHAMPION, Candidate
from evoload.training.fitting import Baseline, Fleet, Refit, Search, fit_model
from evoload.training.fleet.global_model import GlobalModels, before_test


def new_fit(site: Site, global_models: GlobalModels, progress: Progress = silent) -> Candidate:
    """A model of all the readings, with the evidence of the same model before it saw the test period.

    The top total gets just what `fit` would make of it, both times. All others start from the fleet's global models.
    """
    meter, settings = site.meter, site.settings
    past = before_test(meter, settings.split)
    with suppress(NotEnoughHistoryError):
        is_searched = (
            meter.name == TOP and settings.is_blend and not why_no_network(history_to_fit(past, settings.forecast))
        )
        evaluated = fit_model(past, settings, progress, start_from=Search() if is_searched else Fleet(global_models))
        models = {evaluated.name: evaluated}
        if (rival := site.rival_of(evaluated)) is not None:
            has_seen_the_test = rival.manifest.fitted_until > past.end
            models[CHAMPION] = fit_model(past, settings, start_from=Refit(rival)) if has_seen_the_test else rival
        contest = backtest_from(models, meter, len(past))
        start = Search() if is_searched else Fleet(global_models, evaluated)
        model = fit_model(meter, settings, progress, start_from=start)
        record = record_of(evaluated, meter, past.end, meter.end)
        return Candidate(model, evaluated, method_of(model), contest, record, on_trust=True)
    reason = why_no_network(history_to_fit(meter, settings.forecast)) or "too few readings are left to test a model on"
    baseline = fit_model(meter, settings, start_from=Baseline(reason))
    return Candidate(baseline, baseline, method_of(baseline), contest=None)


def method_of(model: Model) -> str:
    """How a meter's model came about, as summary.csv names it."""
    return "baseline" if model.manifest.baseline else model.manifest.from_fleet or "alone"
