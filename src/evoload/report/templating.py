"""Rendering a page. Every value is escaped, in the markup and in the charts, so a user's text stays text."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache
from html import escape
from typing import Any

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from evoload import __version__
from evoload.core.wording import number
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.report.answer import in_words
from evoload.report.plots import Chart
from evoload.report.summary import p_number
from evoload.report.units import KW, energy_text

PLOTLY_FILE = "plotly.js"
_ISO_TIME = re.compile(r"(\bat )?(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d)")


def render(page: str, /, shares_plotly: bool = False, **context: Any) -> str:
    """One file that needs no network. Plotly is in it if a chart is, unless the page shares PLOTLY_FILE beside it."""
    html = _environment().get_template(page).render(context, shares_plotly=shares_plotly)
    if 'class="chart"' not in html:
        return html
    script = f'<script src="{PLOTLY_FILE}">' if shares_plotly else f"<script>{plotly_script()}"
    return html.replace("</head>", f"{script}</script>\n</head>", 1)


def plotly_script() -> str:
    return str(get_plotlyjs())


def chart_json(figure: Chart) -> Markup:
    """Plotly reads tags in a chart's strings, links among them. Only a `hovertemplate` is left to hold any."""

    def as_text(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: each if key == "hovertemplate" else as_text(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [as_text(each) if isinstance(each, str | list | tuple | dict) else each for each in value]
        return escape(value, quote=False) if isinstance(value, str) else value

    return jinja2.utils.htmlsafe_json_dumps(as_text(figure), separators=(",", ":"))


def date_text(moment: datetime | str) -> str:
    """For example '3 March 2024', on the clock that `moment` is given in."""
    moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return f"{moment.day} {moment:%B %Y}"


def when_text(moment: datetime) -> str:
    return f"{date_text(moment)} at {moment:%H:%M}"


def readable(sentence: str) -> Markup:
    """A message of the terminal's, with its times in words and its commands as code."""
    parts = [escape(part) for part in sentence.split("`")]
    parts[::2] = [_ISO_TIME.sub(_time_in_words, part) for part in parts[::2]]
    return Markup("".join(f"<code>{part}</code>" if at % 2 else part for at, part in enumerate(parts)))


def _time_in_words(found: re.Match[str]) -> str:
    with suppress(ValueError):
        return ("on " if found[1] else "") + when_text(datetime.fromisoformat(found[2]))
    return found[0]


def _last_date(end: str) -> str:
    """The last date of a period that stops short of `end`."""
    return date_text(datetime.fromisoformat(end) - timedelta(seconds=1))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("evoload.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "number": number,
        "thousands": "{:,}".format,
        "p_value": p_number,
        "energy": energy_text,
        "duration": in_words,
        "date": date_text,
        "when": when_text,
        "readable": readable,
        "last_date": _last_date,
        "chart_json": chart_json,
    }
    environment.globals |= {"version": __version__, "baselines": list(ALL_BASELINES), "KW": KW}
    return environment
