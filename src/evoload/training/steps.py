"""TRANSITIONAL"""

from evoload.training.fitting import Baseline, Searched, fit_model


def baseline_model(meter, settings, reason, name=None):
    return fit_model(meter, settings, start_from=Baseline(reason, name))


def train_model(meter, networks, settings, progress):
    return fit_model(meter, settings, progress, start_from=Searched(None))
