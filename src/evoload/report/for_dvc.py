"""What `dvc metrics show` and `dvc plots show` read: a dozen scores, two tables, and how to draw them."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from evoload.evaluation.baselines import best_baseline
from evoload.meter.text import to_csv
from evoload.models.blend import NAME
from evoload.report.plots import BLUE, INK, SERIES
from evoload.report.search import search_progress
from evoload.report.summary import RunSummary
from evoload.training.search.trials import SearchResult

_PLOTTED_ROWS = 500


def dvc_files(
    summary: RunSummary, backtest: pd.DataFrame, searches: Sequence[SearchResult], timezone: str
) -> dict[str, str]:
    """The text of each file, by its path in reports/."""
    overlay = backtest.drop_duplicates("timestamp", keep="last").dropna(subset="actual").tail(_PLOTTED_ROWS)
    trials = search_progress(searches)[["strategy", "steps", "rmse", "best_rmse", "network", "work"]]
    lines = {"field": "field", "title": None, "scale": {"domain": ["actual", "forecast"], "range": [INK, BLUE]}}
    strategies = {"field": "strategy", "scale": {"range": list(SERIES)}}
    return {
        "scores.json": json.dumps(_scores(summary), indent=1),
        "plots/backtest.csv": to_csv(overlay[["timestamp", "actual", "forecast"]], timezone),
        "plots/backtest.vl.json": _template("line", "temporal", lines),
        "plots/search.csv": to_csv(trials, timezone),
        "plots/search.vl.json": _template("point", "quantitative", strategies),
    }


def _scores(summary: RunSummary) -> dict[str, float]:
    ours = summary.test[NAME]
    naive = summary.test[best_baseline(summary.test)]["rmse"]
    scores = {
        "test_rmse_kw": ours["rmse"],
        "test_mae_kw": ours["mae"],
        "test_cv_rmse_pct": ours["cv_pct"],
        "test_bias_pct": ours["nmbe_pct"],
        "best_baseline_rmse_kw": naive,
        "gain_over_baseline_pct": 100 * (1 - (ours["rmse"] or 0.0) / naive) if naive else None,
        "in_80_band_pct": summary.coverage_pct.get("80"),
        **{f"{name}_test_rmse_kw": each.test_rmse for name, each in list(summary.searches.items())[1:]},
        "version": summary.registry.version,
    }
    return {
        name: value if isinstance(value, int) else float(f"{value:.4g}")
        for name, value in scores.items()
        if value is not None
    }


def _template(mark: str, x_type: str, colour: dict[str, Any]) -> str:
    """For Vega-Lite, with a row for each revision. DVC's own templates take every axis for a number."""
    x = {"field": "<DVC_METRIC_X>", "type": x_type, "title": "<DVC_METRIC_X_LABEL>"}
    y = {"field": "<DVC_METRIC_Y>", "type": "quantitative", "title": "<DVC_METRIC_Y_LABEL>", "scale": {"zero": False}}
    encoding = {"x": x, "y": y, "color": colour, "row": {"field": "rev", "title": None}}
    encoding |= {"shape": {"field": colour["field"]}} if mark == "point" else {}  # strategies may share a candidate
    chart = {"title": "<DVC_METRIC_TITLE>", "data": {"values": "<DVC_METRIC_DATA>"}, "width": 600, "height": 250}
    return json.dumps(chart | {"mark": mark, "encoding": encoding}, indent=1)
