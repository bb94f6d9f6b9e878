"""The report's section on the search: its outcome in words, and its charts."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.config.search import TITLES
from evoload.core.wording import counted
from evoload.evaluation.metrics import gain_over
from evoload.evaluation.verdict import against_text
from evoload.features.columns import GROUPS
from evoload.models.architecture import Architecture
from evoload.report.answer import in_words
from evoload.report.plots import BLUE, GREY, SERIES, Chart, chart, line, marked_line, values
from evoload.report.units import Unit
from evoload.training.search.trials import SearchResult, Trial

_NAMES = {
    "ga": "the genetic algorithm (GA)",
    "optuna": "Optuna",
    "random": "random search",
    "sweep": "the window sweep",
}
_SYMBOLS = ("circle", "diamond", "square", "cross")
_CELLS = {"lstm": "an LSTM network", "gru": "a GRU network", "conv_lstm": "an LSTM network behind a convolution"}


def search_section(searches: Sequence[SearchResult], step: timedelta, unit: Unit) -> dict[str, Any]:
    """What sections/search.html shows. The first search chose the network, and any others ran for comparison."""
    first = searches[0]
    return {
        "results": {TITLES[search.strategy]: search for search in searches},
        "winner": _winner_text(searches, step),
        "contest": _contest_text(searches, unit),
        "inputs": [(each.in_words(first.step), each.gain) for each in first.evolved],
        "screened": first.screened,
        "generations": _generations_chart(searches, unit),
        "progress": _progress_chart(searches, unit),
        "front": _front_chart(searches[0], unit),
        "units": _size_chart(searches, "units", unit),
        "window": _size_chart(searches, "window", unit),
    }


def search_progress(searches: Sequence[SearchResult]) -> pd.DataFrame:
    """After each trial of each strategy: the training steps and the work spent, and the best validation RMSE so far."""
    rows = []
    for search in searches:
        best, steps, work = np.inf, 0, 0
        for trial in search.trials:
            steps, work = steps + trial.steps, work + trial.work
            if trial.rmse is not None:
                best = min(best, trial.rmse)
                network = trial.architecture.describe()
                rows.append((search.strategy, steps, work, trial.generation + 1, trial.rmse, best, network))
    return pd.DataFrame(rows, columns=["strategy", "steps", "work", "generation", "rmse", "best_rmse", "network"])


def _winner_text(searches: Sequence[SearchResult], step: timedelta) -> str:
    first = searches[0]
    network = first.winner.architecture
    left_out = [title for group, title in GROUPS.items() if group not in network.inputs]
    verb = "kept" if first.keeps_default else "chose"
    tried = counted(len(first.ranking), "network")
    said = f"Of {tried} tried, {_NAMES[first.strategy]} {verb} {_network(network, step)}."
    without = f"It does without these inputs: {'; '.join(left_out)}." if left_out else None
    kernel = "It comes with a kernel regression for each time of day." if network.partners.kernel != "none" else None
    return " ".join(filter(None, [said, without, kernel, first.verdict_on_networks()]))


def _contest_text(searches: Sequence[SearchResult], unit: Unit) -> str:
    ours, *others = (search.winner.rmse or 0.0 for search in searches)
    rivals = [
        f"{against_text(gain_over(ours, theirs))} that of the winner of {_NAMES[search.strategy]} ({unit.text(theirs)})"
        for search, theirs in zip(searches[1:], others, strict=True)
    ]
    said = f"The winner's validation RMSE is {unit.text(ours)}"
    if not rivals:
        return f"{said}. No other strategy ran beside it; in a project, the setting search.compare names those that do."
    return f"{said}, {' and '.join(rivals)} on the same budget. Each ran once, so a small gap may be luck."


def _network(network: Architecture, step: timedelta) -> str:
    layers = f"{counted(len(network.units), 'layer')} of {' and '.join(map(str, network.units))} units"
    return f"{_CELLS[network.cell]} with {layers}, which reads the last {in_words(network.steps_read * step)} of load"


def _progress_chart(searches: Sequence[SearchResult], unit: Unit) -> Chart:
    """Each candidate, and the best so far, against the work spent."""
    traces: list[Chart] = []
    strategies = search_progress(searches).groupby("strategy", sort=False)
    for at, (strategy, rows) in enumerate(strategies):
        x, name = rows["work"].tolist(), TITLES[strategy]
        tried = {"x": x, "y": values(unit.of(rows["rmse"])), "text": rows["network"].tolist(), "name": name}
        best = line(x, unit.of(rows["best_rmse"]), name, SERIES[at], shape="hv") | {"showlegend": False}
        traces += [tried | _marks(at) | {"legendgroup": name}, best | {"legendgroup": name}]
    figure = chart(traces, "multiply-adds spent", f"validation RMSE, {unit.name}", tickformat="~s")
    figure["layout"]["showlegend"] = True
    return figure


def _generations_chart(searches: Sequence[SearchResult], unit: Unit) -> Chart:
    """The best so far at the end of each generation."""
    best = search_progress(searches).groupby(["strategy", "generation"], sort=False)["best_rmse"].min()
    traces = []
    for search, colour in zip(searches, SERIES, strict=False):
        errors = unit.of(best[search.strategy])
        traces.append(marked_line(errors.index.tolist(), errors, TITLES[search.strategy], colour))
    return chart(traces, "generation", f"validation RMSE, {unit.name}", dtick=1)


def _size_chart(searches: Sequence[SearchResult], of: str, unit: Unit) -> Chart:
    """Error after the short trials, against the networks' `units` or their `window`."""
    traces = []
    for at, search in enumerate(searches):
        trials = [trial for trial in search.trials if not trial.long and trial.rmse is not None]
        x = [sum(t.architecture.units) if of == "units" else t.architecture.steps_read for t in trials]
        traces.append(_candidates(trials, TITLES[search.strategy], unit) | _marks(at) | {"x": x})
    title = "units, in all layers" if of == "units" else "window, steps"
    return chart(traces, title, f"validation RMSE, {unit.name}", rangemode="tozero")


def _front_chart(search: SearchResult, unit: Unit) -> Chart:
    """Error against cost after the short trials, with the networks that no cheaper one matched."""
    short = [trial for trial in search.trials if not trial.long]
    tried = _candidates(short, "candidates", unit) | {"mode": "markers", "marker": {"color": GREY}}
    front = _candidates(search.front, "the best at each cost", unit)
    front |= {"mode": "lines+markers", "line": {"color": BLUE, "shape": "hv"}}
    axis = {"type": "log", "tickformat": "~s", "minorloglabels": "complete"}
    return chart([tried, front], "multiply-adds for one forecast", f"validation RMSE, {unit.name}", **axis)


def _candidates(trials: Sequence[Trial], name: str, unit: Unit) -> Chart:
    errors = values(None if trial.rmse is None else unit.of(trial.rmse) for trial in trials)
    texts = [trial.architecture.describe() for trial in trials]
    return {"x": [trial.cost for trial in trials], "y": errors, "text": texts, "name": name}


def _marks(at: int) -> Chart:
    return {"mode": "markers", "marker": {"color": SERIES[at], "symbol": _SYMBOLS[at], "opacity": 0.7, "size": 7}}
