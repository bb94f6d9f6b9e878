"""The end of a fleet's run: its forecasts are reconciled, recorded, written out, and sent to any broker."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from statistics import median_low
from typing import Any

import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, LONGEST_GAP, format_gap, parse_gap
from evoload.core.errors import EvoloadError
from evoload.core.wording import counted, listed
from evoload.feeds.mqtt import MqttMessage, publish
from evoload.feeds.mqtt_messages import messages
from evoload.fleet.plan import REACH
from evoload.fleet.tree import TOP
from evoload.models.peaks import peak_trouble
from evoload.models.period import spoken
from evoload.project.alerts.events import alert
from evoload.project.fleet.meter_site import MeterSite
from evoload.project.fleet.outputs import OUTPUTS, write_tables
from evoload.project.fleet.overview import FleetOverview
from evoload.project.fleet.page import headlines, write_pages
from evoload.project.fleet.roster import Roster, tree_of
from evoload.project.fleet.store import MeterState, Store, ledger_of
from evoload.project.fleet.totals import Totals
from evoload.project.layout import Project
from evoload.report.answer import PeakOutlook

_WRITTEN = "given out"
"""A digest of the rows that the outputs were last written from, and the text and the alerts that went with them."""


def publish_run(
    out: Path, settings: Settings, roster: Roster, states: dict[str, MeterState], listing: str, notes: Sequence[str]
) -> dict[str, Any]:
    """Nothing is written again if the outputs are up to date. `listing` is the roster as text."""
    store = Store(out)
    warnings = _meters_gone(store, roster, states)
    digest = hashlib.sha256(ascii([listing, warnings, settings.live.peak_probability]).encode())
    for state in states.values():
        digest.update(state.model_dump_json().encode())
    written_for, text, alerts = json.loads(store.recall(_WRITTEN) or '["", "", {}]')
    if written_for != digest.hexdigest() or not all((out / file).is_file() for file in OUTPUTS):
        overview = _give_out(out, settings, roster, states, warnings, notes)
        text, alerts = "\n".join(headlines(overview)), overview.names_by_alert()
        store.remember(_WRITTEN, json.dumps([digest.hexdigest(), text, alerts]))
    if settings.publish.mqtt is not None:
        text = "\n".join(filter(None, [text, _send(out, settings, roster, states)]))
    meters = [name for name, each in roster.items() if not each.is_total]
    failed = {name: line.message for name in meters if (line := states[name].line(name)).status != "ok"}
    return {"meters": len(meters), "ok": len(meters) - len(failed), "failed": failed, "text": text, "alerts": alerts}


def _give_out(
    out: Path,
    settings: Settings,
    roster: Roster,
    states: dict[str, MeterState],
    warnings: Sequence[str],
    notes: Sequence[str],
) -> FleetOverview:
    store, totals = Store(out), Totals.of(tree_of(roster), states)
    adjustments = totals.reconciled(store) if totals else {}
    summed = [name for name in roster if roster[name].is_total and name in adjustments]
    labels = {name: totals.label(name) for name in summed if totals}
    store.put_adjustments(adjustments, labels)

    def issued() -> Iterator[tuple[str, pd.DataFrame]]:
        for name in roster:
            state = states[name]
            if state.span and not state.failure and (name in adjustments or not roster[name].is_total):
                table = store.given_forecast(name, state)
                if len(coming := table[table["timestamp"] >= state.span.end]):
                    blind = bool(table["without_weather"].iloc[0])
                    ledger_of(out, roster[name].safe_name).issue(coming, state.version, blind)
                yield name, table.assign(model=labels[name]) if name in labels else table

    overview = FleetOverview(roster, states, totals, [*warnings, *_gap_warnings(totals, settings)], list(notes))
    write_tables(out, overview, issued())
    for name in summed:
        site, limit, least = MeterSite(out, name, settings), roster[name].limit, settings.live.peak_probability
        made = site.predict().forecast
        overview.forecasts[name], states[name].peak = made, PeakOutlook.of(made, limit)
        if limit is not None and (why := peak_trouble(made.peak(limit), limit, least, site.meter())):
            states[name].alerts["peak"] = why
    write_pages(out, overview, store)
    return overview


def _meters_gone(store: Store, roster: Roster, states: Mapping[str, MeterState]) -> list[str]:
    """A sentence, if the total has lately lost meters whose files or rows are no longer among the readings."""
    latest = max((each.summary.end for each in states.values() if each.summary and each.summary.end), default=None)
    gone = []
    for name in sorted(store.names() - roster.keys()):
        last = store.state(name).summary
        if latest and last and last.end and not last.is_total and latest - last.end < REACH:
            gone.append(name)
    if not gone:
        return []
    lacking = counted(len(gone), "meter")
    return [f"The total lacks {lacking} that earlier runs had, and the readings no longer hold: {listed(gone)}."]


def _gap_warnings(totals: Totals | None, settings: Settings) -> list[str]:
    """A sentence, if the forecasts start at a longer gap than the meters were tested at."""
    if totals is None or (start := totals.states[TOP].start) is None:
        return []
    summaries = (totals.states[name].summary for name in totals.plan.covered)
    usual = median_low(parse_gap(each.tested_gap or settings.forecast.gap) for each in summaries if each)
    if (gap := start - totals.plan.until) <= usual + DAY / 2:
        return []
    return [
        f"The forecasts start {spoken(gap)} after the readings, and were tested at a gap of {format_gap(usual)}. So "
        f"the scores are too good. Give --gap {format_gap(min(gap, LONGEST_GAP))}."
    ]


def _send(out: Path, settings: Settings, roster: Roster, states: Mapping[str, MeterState]) -> str | None:
    """The top total goes to the topic, and all others to one of their own below it. A failure is an alert."""
    broker, store, now, failure = settings.publish.mqtt, Store(out), datetime.now(UTC), None
    assert broker is not None
    found: list[MqttMessage] = []
    try:
        for name, state in states.items():
            if state.span and not state.failure and (not roster[name].is_total or store.adjustment(name)):
                topic = broker.topic if name == TOP else f"{broker.topic.rstrip('/')}/meters/{roster[name].safe_name}"
                own, table = broker.model_copy(update={"topic": topic}), store.given_forecast(name, state)
                title, credit = f"{settings.name} {name}", " ".join(settings.sources.credits)
                found += messages(own, table, state.span.step, state.span.timezone, title, now, credit)
        if found:
            publish(broker, found)
    except EvoloadError as error:
        failure = f"The forecasts were not published. {error}"
    alert(Project(out), "publish", failure)
    return failure
