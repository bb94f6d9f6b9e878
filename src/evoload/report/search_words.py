"""A search's outcome in words."""

from collections.abc import Sequence
from datetime import timedelta

from evoload.core.wording import counted
from evoload.evaluation.verdict import against_text
from evoload.features.columns import GROUPS
from evoload.models.architecture import Architecture
from evoload.report.answer import in_words
from evoload.report.units import Unit
from evoload.training.search.trials import SearchResult

NAMES = {"ga": "the genetic algorithm (GA)", "optuna": "Optuna", "random": "random search", "sweep": "the window sweep"}

_CELLS = {"lstm": "an LSTM network", "gru": "a GRU network", "conv_lstm": "an LSTM network behind a convolution"}


def winner_text(searches: Sequence[SearchResult], step: timedelta) -> str:
    """The first search is the one that chooses."""
    first = searches[0]
    network = first.ranking[0].architecture
    left_out = [title for group, title in GROUPS.items() if group not in network.inputs]
    verb = "ranked first" if first.keeps_default else "chose"
    said = (
        f"Of {counted(len(first.ranking), 'network')} tried, {NAMES[first.strategy]} {verb} {_network(network, step)}."
    )
    without = f"It does without these inputs: {'; '.join(left_out)}." if left_out else None
    kernel = "It comes with a kernel regression for each time of day." if network.partners.kernel != "none" else None
    return " ".join(filter(None, [said, without, kernel, first.verdict()]))


def contest_text(searches: Sequence[SearchResult], unit: Unit) -> str:
    ours, *others = (search.ranking[0].rmse or 0.0 for search in searches)
    rivals = [
        f"{against_text(1 - ours / theirs if theirs else 0.0)} that of the network that {NAMES[search.strategy]} found "
        f"({unit.text(theirs)})"
        for search, theirs in zip(searches[1:], others, strict=True)
    ]
    said = f"{'With it, the' if searches[0].trials[0].periods else 'Its'} validation RMSE is {unit.text(ours)}"
    if not rivals:
        return f"{said}. No other strategy ran beside it; in a project, the setting search.compare names those that do."
    return f"{said}, {' and '.join(rivals)} on the same budget. Each ran once, so a small gap may be luck."


def _network(network: Architecture, step: timedelta) -> str:
    if not network.units:
        return "a network with no recurrent layer"
    layers = f"{counted(len(network.units), 'layer')} of {' and '.join(map(str, network.units))} units"
    return f"{_CELLS[network.cell]} with {layers}, which reads the last {in_words(network.steps_read * step)} of load"
