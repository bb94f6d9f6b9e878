"""A fleet's totals, from what its store holds of each meter: their load, and the forecasts that add up."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.wording import counted
from evoload.fleet.plan import Plan, plan_totals
from evoload.fleet.reconciling import Adjustment, BaseForecast, forecast_from, reconcile, total_label
from evoload.fleet.summing import MOST_STOOD_IN, Curve, total_meter
from evoload.fleet.tree import TOP, MeterTree
from evoload.fleet.weights import estimate_weights
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.project.fleet.meter_task import issued_table
from evoload.project.fleet.store import MeterState, Store
from evoload.report.answer import PeakOutlook


@dataclass(frozen=True)
class TotalReadings:
    """A `MeterInput` that has been summed already."""

    meter: Meter

    def read(self) -> Meter:
        return self.meter


@dataclass(frozen=True)
class LateForecast:
    """The job of forecasting a meter for the totals' period, where its own forecast starts earlier."""

    model: Model
    meter: Meter
    start: datetime
    limit: float | None

    def prepare(self) -> None:
        pass

    def run(self) -> tuple[bytes, PeakOutlook]:
        made = forecast_from(self.model, self.meter, pd.Timestamp(self.start))
        return issued_table(made, self.model, self.meter).to_parquet(index=False), PeakOutlook.of(made, self.limit)


@dataclass(frozen=True)
class Totals:
    """The totals as the meters' readings now stand. A meter that has failed counts by its earlier readings."""

    plan: Plan
    whole: MeterTree
    tree: MeterTree
    """Of the meters that the totals cover."""
    states: Mapping[str, MeterState]

    @classmethod
    def of(cls, whole: MeterTree, states: Mapping[str, MeterState]) -> "Totals | None":
        """Plan the totals. None if no meter has a forecast."""
        spans = {name: span for name in whole.above if (span := states[name].span)}
        current = {name: span for name, span in spans.items() if not states[name].failure}
        if not current:
            return None
        plan = plan_totals(current, spans)
        return cls(plan, whole, whole.of(plan.covered), states)

    def digest(self, total: str) -> str:
        """A text that changes when the total's load, or its weather, does."""
        members = [(name, self.states[name].readings_digest) for name in self.tree.members[total]]
        plan = self.plan
        return hashlib.sha256(ascii([plan.until, plan.step, plan.timezone, members]).encode()).hexdigest()

    def readings(
        self, total: str, store: Store, meter_named: Callable[[str], Meter], changed: Collection[str] = ()
    ) -> TotalReadings:
        """Sum a total's load. Meters that have `changed` since the last run are read again; the rest are as stored.

        The total inherits the spans that were voided or declared real in any meter with over a tenth of its load. A
        void there thus has the total's model fitted again too.
        """
        sizes = {name: abs(self.states[name].mean_kw) for name in self.tree.members[total]}
        largest, least = max(sizes, key=sizes.__getitem__), MOST_STOOD_IN * sum(sizes.values())
        large = {name: meter_named(name) for name, size in sizes.items() if size > least}

        def meter_of(name: str) -> Meter:
            return large[name] if name in large else meter_named(name)

        curves = (
            Curve.of_sound_readings(meter_of(name)) if name in changed else store.sound_readings(name) for name in sizes
        )
        summed = total_meter(total, curves, self.plan, meter_of(largest))
        voided = tuple(span for meter in large.values() for span in meter.withdrawals)
        confirmed = tuple(span for meter in large.values() for span in meter.confirmed)
        return TotalReadings(replace(summed, withdrawals=voided, confirmed=confirmed))

    def late_starts(self) -> dict[str, datetime]:
        """Where each meter's forecast should start, if it does not."""
        top, found = self.states[TOP], {}
        if top.failure or top.start is None:
            return {}
        for name in self.whole.above:
            state = self.states[name]
            if state.own_start and not state.failure:
                wanted = max(state.own_start, top.start) if name in self.plan.covered else state.own_start
                if wanted != state.start:
                    found[name] = wanted
        return found

    def reconciled(self, store: Store) -> dict[str, Adjustment]:
        """The adjustment of each meter and total in the tree that has a forecast. Empty if the top has none."""
        base = {}
        for name in (*self.tree.members, *self.tree.above):
            state = self.states[name]
            if (span := state.span) and not state.failure:
                own = BaseForecast.of(store.forecast(name), span.step, span.timezone, state.floor)
                base[name] = replace(own, lateness=self.plan.until - span.end, may_move=not state.is_as_issued)
        if TOP not in base:
            return {}

        def tested_errors(name: str) -> Curve | None:
            return store.tested_errors(name) if name in base else None

        def stand_in(name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return store.sound_readings(name).stand_in(edges)

        return reconcile(self.tree, estimate_weights(self.tree, self.plan, tested_errors), base, stand_in)

    def stood_in_for(self, total: str = TOP) -> list[str]:
        return [name for name in self.tree.members.get(total, ()) if self.states[name].failure]

    def lacking(self, total: str = TOP) -> list[str]:
        return [name for name in self.whole.members[total] if name not in self.plan.covered]

    def label(self, total: str) -> str:
        return total_label(len(self.lacking(total)), len(self.stood_in_for(total)))

    def in_total(self, meter: str) -> str:
        """Whether a meter counts in the total, and if not why, as summary.csv says it."""
        state = self.states[meter]
        if meter not in self.plan.covered:
            return f"no: {self.plan.why_left_out(state.span) if state.span else 'it failed'}"
        return "yes: it failed, so its earlier readings stand in" if state.failure else "yes"

    def remarks(self) -> list[str]:
        spans = (self.states[name].span for name in self.plan.covered)
        late = [self.plan.until - span.end for span in spans if span and span.end < self.plan.until]
        if not late:
            return list(self.plan.remarks)
        hours = max(late) / timedelta(hours=1)
        told = (
            f"{counted(len(late), 'meter')} up to {hours:,.3g} hours late: forecast from the readings that have come."
        )
        return [told, *self.plan.remarks]
