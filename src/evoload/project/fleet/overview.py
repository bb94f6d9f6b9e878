"""What a fleet's tables, page and terminal say of it, gathered in one place."""

from dataclasses import dataclass, field
from functools import cached_property

from evoload.core.wording import counted, listed
from evoload.fleet.tree import TOP
from evoload.models.forecast import Forecast
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.roster import Roster
from evoload.project.fleet.store import MeterState
from evoload.project.fleet.totals import Totals
from evoload.site.verdict import ForecastVerdict, Troubles

_DOUBTS = ("stale", "fallback", "set_aside", "surge")


@dataclass(frozen=True)
class FleetOverview:
    roster: Roster
    states: dict[str, MeterState]
    totals: Totals | None
    """None if no meter has a forecast."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    """The forecast of each total."""

    @cached_property
    def summaries(self) -> list[MeterSummary]:
        """The line of each meter. Totals are left out."""
        return [self.states[name].line(name) for name, each in self.roster.items() if not each.is_total]

    def covers(self) -> str:
        """Which meters the top total lacks, and which totals have no forecast."""
        if self.totals is None:
            return "No meter could be forecast, so there is no total."
        lacking, stood_in, said = self.totals.lacking(), self.totals.stood_in_for(), []
        if lacking:
            count = len(self.summaries)
            said.append(f"The total covers {count - len(lacking):,} of {counted(count, 'meter')}.")
            said.append(f"It lacks {listed(lacking, 5)}.")
        if stood_in:
            said.append(f"Earlier readings stand in for {listed(stood_in, 5)}, which failed.")
        for name in self.totals.tree.members:
            if failure := self.states[name].failure:
                said.append(f"{'The total' if name == TOP else listed([name])} has no forecast: {failure}")
        return " ".join(said) or "The total covers every meter."

    def troubles(self, name: str) -> list[str]:
        """Why a meter or a total needs attention, if it does."""
        state, totals = self.states[name], self.totals
        if self.roster[name].is_total:
            is_summed = totals is not None and name in totals.tree.members
            return ([state.failure] if state.failure else list(state.alerts.values())) if is_summed else []
        if state.failure:
            return [state.line(name).message]
        found = [state.reason] if state.status in ("drift", "data_fault", "degraded") or state.is_retrain_due else []
        if totals and state.span and name not in totals.plan.covered:
            found.append(f"It is in no total: {totals.plan.why_left_out(state.span)}.")
        return [*found, *(why for why in state.alerts.values() if why not in state.reason)]

    def own_troubles(self, name: str) -> list[str]:
        """Why a meter or a total needs attention. Stale readings are left out if the whole fleet's are as late."""
        own, top = self.states[name], self.states[TOP]
        is_told = name != TOP and "stale" in top.alerts and own.span and top.span and own.span.end >= top.span.end
        return [why for why in self.troubles(name) if not (is_told and why == own.alerts.get("stale"))]

    def verdict(self, name: str) -> ForecastVerdict:
        """Judge this run's forecast. An alert of a peak or an excess is about the load, and casts no doubt on it."""
        state, totals = self.states[name], self.totals
        troubles: Troubles = {kind: why for kind, why in state.alerts.items() if kind in _DOUBTS}
        if state.status in ("drift", "data_fault"):
            troubles[state.status] = state.reason
        if state.failure or totals is None:
            troubles = {"forecast": state.line(name).message if state.failure else self.covers()}
        elif name == TOP and (totals.lacking() or totals.stood_in_for()):
            troubles["incomplete"] = self.covers()
        return ForecastVerdict.of(troubles)

    def names_by_alert(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, state in self.states.items():
            for kind in () if state.failure else state.alerts:
                found.setdefault(kind, []).append(name)
        return found
