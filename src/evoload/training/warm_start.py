"""TRANSITIONAL"""

from evoload.training.fitting import Refit, WarmStart, fit_model


def warm_start(model, meter, settings, progress, changed=None, keep_weights=True):
    return fit_model(meter, settings, progress, start_from=WarmStart(model, changed) if keep_weights else Refit(model))
