"""What every page's charts are made of, as Plotly's JSON. Long series are thinned, to keep a page small.

Text goes in as it is: `templating.chart_json` escapes it.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from functools import lru_cache
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.durations import HOUR

Chart = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#999999"
SERIES = (BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY)
INK = "#333333"
READINGS = "readings"
MOST_POINTS = 2000

_DASHES = ("solid", "dash", "dot")
_LONGEST_LABEL = 40
_MOST_MAPPED_DAYS = 1461


def chart(traces: list[Chart], x_title: str, y_title: str, **x_axis: Any) -> Chart:
    axis = {"automargin": True, "gridcolor": "#ececec", "zerolinecolor": "#bbbbbb"}
    layout = {
        "xaxis": axis | {"title": {"text": x_title, "standoff": 8}, "showgrid": False, "ticks": "outside", **x_axis},
        "yaxis": axis
        | {"title": {"text": y_title, "standoff": 8}, "exponentformat": "none", "separatethousands": True},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "margin": {"l": 10, "r": 10, "t": 12, "b": 10},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "hoverlabel": {"namelength": -1},
    }
    return {"data": traces, "layout": layout}


def over_time(traces: list[Chart], timezone: str, y_title: str) -> Chart:
    figure = chart(traces, f"local time ({timezone})", y_title)
    figure["layout"]["hovermode"] = "x unified"
    figure["layout"]["yaxis"]["hoverformat"] = ",.4~r"
    return figure


def values(numbers: Iterable[Any]) -> list[float | None]:
    """Six digits, and None for what is missing."""
    plain = np.asarray(numbers if isinstance(numbers, pd.Series | np.ndarray) else list(numbers), float).tolist()
    return [float(f"{value:.6g}") if isfinite(value) else None for value in plain]


def times(stamps: pd.Series | pd.DatetimeIndex, timezone: str) -> list[str]:
    """On the site's clock. Both passes of the hour that repeats in autumn share its width, so no line turns back."""
    return list(_times(pd.DatetimeIndex(stamps).as_unit("s").asi8.tobytes(), timezone))


@lru_cache(maxsize=8)
def _times(seconds: bytes, timezone: str) -> list[str]:
    """Cached, because the pages of a fleet's meters all label the same times."""
    instants = pd.DatetimeIndex(np.frombuffer(seconds, "datetime64[s]"), tz="UTC").as_unit("ns")
    clock = instants.tz_convert(timezone).tz_localize(None)
    first, second = (clock.tz_localize(timezone, ambiguous=np.full(len(clock), dst)) for dst in (True, False))
    if (repeated := first != second).any():
        start = clock.floor(abs(second - first).max())
        clock = clock.where(~repeated, start + (clock - start + (instants - first.where(first < second, second))) / 2)
    return list(clock.strftime("%Y-%m-%d %H:%M:%S" if clock.second.any() else "%Y-%m-%d %H:%M"))


def label(name: object) -> str:
    """A name, cut to a length that leaves room for the chart."""
    text = str(name)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def line(x: Sequence[Any], y: Iterable[Any], name: str, colour: str, **style: Any) -> Chart:
    """One trace. `style` takes Plotly's `width`, `dash` and `shape`."""
    mode = "lines" if len(x) > 1 else "markers"
    return {"x": list(x), "y": values(y), "name": label(name), "mode": mode, "line": {"color": colour, **style}}


def marked_line(x: Sequence[Any], y: Iterable[Any], name: str, colour: str) -> Chart:
    """A line with a mark at each point."""
    return line(x, y, name, colour) | {"mode": "lines+markers"}


def bars(x: Iterable[Any], y: Iterable[Any], name: str, colour: str) -> Chart:
    return {"x": list(x), "y": values(y), "name": label(name), "type": "bar", "marker": {"color": colour}}


def band(x: Sequence[Any], low: Iterable[Any], high: Iterable[Any], name: str, opacity: float) -> list[Chart]:
    """Two traces, shaded between."""
    lower, upper = (line(x, edge, name, BLUE, width=0) | {"legendgroup": name} for edge in (low, high))
    shade = {"fill": "tonexty", "fillcolor": f"rgba(0,114,178,{opacity})"}
    return [lower | {"showlegend": False, "hovertemplate": "low %{y}"}, upper | shade | {"hovertemplate": "high %{y}"}]


def level(y: float, colour: str, dash: str = "dot") -> Chart:
    """A line across a chart, for its layout's `shapes`."""
    ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y}
    return ends | {"type": "line", "line": {"color": colour, "dash": dash}}


def lines_chart(table: pd.DataFrame, timezone: str, y_title: str) -> Chart:
    """A line for each column, over an index of times. The column READINGS is drawn last, in ink."""
    table = table.iloc[:: 1 + len(table) // MOST_POINTS]
    x = times(table.index, timezone)
    traces = [
        line(x, table[name], name, SERIES[at % len(SERIES)], width=1.4, dash=_DASHES[at // len(SERIES) % 3])
        for at, name in enumerate(column for column in table if column != READINGS)
    ]
    if READINGS in table:
        traces.append(line(x, table[READINGS], READINGS, INK, width=2 if traces else 1.2))
    return over_time(traces, timezone, y_title)


def heat_map_chart(load: pd.Series, step: timedelta, unit: str) -> Chart:
    """The mean load by hour and day, on its index's clock. The most extreme cells share the colours at the ends."""
    clock, hours = load.index.tz_localize(None), max(step // HOUR, 1)
    table = load.groupby([clock.hour // hours * hours, clock.normalize()]).mean().unstack().dropna(axis=1, how="all")
    days = pd.date_range(table.columns[0], table.columns[-1])[-_MOST_MAPPED_DAYS:]
    table = table.reindex(columns=days)
    cells = {"x": list(map(str, days.date)), "y": table.index.tolist(), "z": [values(row) for row in table.values]}
    scale = {"type": "heatmap", "colorscale": "Viridis", "colorbar": {"title": {"text": unit}, "thickness": 12}}
    low, high = np.nanquantile(table.to_numpy(float), [0.005, 0.995])
    limits = {"zmin": float(low), "zmax": float(high)} if low < high else {}
    hover = {"hovertemplate": "%{x}, %{y}:00<br>%{z}<extra></extra>", "hoverongaps": False}
    figure = chart([cells | scale | limits | hover], "", "hour of the day")
    figure["layout"]["yaxis"] |= {"dtick": 6, "showgrid": False, "zeroline": False}
    return figure


def box_chart(groups: Mapping[str, np.ndarray], x_title: str, y_title: str) -> Chart:
    """Quartiles, and whiskers to the furthest values within 1.5 times their range."""
    found = {name: each[np.isfinite(each)] for name, each in groups.items() if np.isfinite(each).any()}
    boxes = []
    for each in found.values():
        low, middle, high = np.quantile(each, [0.25, 0.5, 0.75])
        inside = each[(each >= low - 1.5 * (high - low)) & (each <= high + 1.5 * (high - low))]
        boxes.append((inside.min(), low, middle, high, inside.max()))
    table = pd.DataFrame(boxes, columns=["lowerfence", "q1", "median", "q3", "upperfence"])
    trace = {"type": "box", "name": "", "x": list(map(label, found)), "marker": {"color": BLUE}, "line": {"width": 1.5}}
    return chart([trace | {name: values(table[name]) for name in table}], x_title, y_title, type="category")


def dots(x: pd.Series, y: pd.Series, name: str = "", colour: str = BLUE, symbol: str = "circle") -> Chart:
    """One trace. Of very many points, a fixed random sample: every nth would keep to a few hours of the day."""
    kept = np.sort(np.random.default_rng(0).permutation(len(x))[:MOST_POINTS])
    many = len(x) > 200
    marker = {"color": colour, "symbol": symbol, "opacity": 0.45 if many else 0.8, "size": 5 if many else 8}
    return {"x": values(x.iloc[kept]), "y": values(y.iloc[kept]), "name": name, "mode": "markers", "marker": marker}


def scatter_chart(x: pd.Series, y: pd.Series, x_title: str, y_title: str) -> Chart:
    return chart([dots(x, y)], label(x_title), y_title)


def bars_chart(names: Iterable[object], sizes: Iterable[Any], colour: str | list[str], title: str) -> Chart:
    """Horizontal bars, the first on top."""
    labels = list(map(label, names))
    places = list(range(len(labels)))  # by place, as two long names may be cut to the same label
    trace = {"x": values(sizes), "y": places, "type": "bar", "orientation": "h", "hoverinfo": "x"}
    figure = chart([trace | {"marker": {"color": colour}}], title, "", showgrid=True)
    ticks = {"tickvals": places, "ticktext": labels, "ticklabelstandoff": 6}
    figure["layout"]["yaxis"] |= ticks | {"autorange": "reversed", "zeroline": False, "showgrid": False}
    return figure
