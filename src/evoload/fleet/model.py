"""The fitted fleet that users hold."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.core.config.settings import Settings
from evoload.core.durations import WEEK
from evoload.core.errors import NotEnoughHistoryError
from evoload.core.wording import listed
from evoload.fleet.long_table import read_long_table, span_of
from evoload.fleet.plan import Plan, plan_totals
from evoload.fleet.reconciling import BaseForecast, forecast_from, reconcile, total_label
from evoload.fleet.summing import Curve, seconds_of, total_meter, with_stand_ins
from evoload.fleet.tree import TOP, MeterTree, totals_above
from evoload.fleet.weights import MintWeights
from evoload.meter.grid import Moment
from evoload.meter.meter import Meter
from evoload.meter.store import pack_meter, unpack_meter
from evoload.models.architecture import weights_from_bytes, weights_to_bytes
from evoload.models.forecast import Forecast
from evoload.models.manifest import Manifest
from evoload.models.model import Model
from evoload.models.peaks import Per
from evoload.models.period import Day, padded
from evoload.models.storage import read_files, read_manifest, write_folder

FORMAT_VERSION = 1
_KEPT = 5 * WEEK
"""Of each meter's readings, to stand in for it where a later table lacks it."""
_WEIGHTS = "weights.npz"


class FleetManifest(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    kind: Literal["fleet"] = "fleet"
    options: dict[str, Any]
    """Those of `read_meter`."""
    meters: tuple[str, ...]
    parents: dict[str, str]
    models: dict[str, dict[str, Any]] = {}
    """The manifest of each meter's and total's model. The names of its files begin with its place in here."""
    weighed: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    """The meters and totals of the weights."""
    files: dict[str, str] = {}


@dataclass(frozen=True, eq=False, repr=False)
class FleetModel:
    """Forecasts many meters and their totals, which add up. `fit_fleet` and `load_fleet` return one.

    Its methods take a long table as `fit_fleet` does, and give a `Model`'s tables with a column `meter`. A meter that
    is late or absent is forecast from its last readings. One that is new gets a baseline. What a reader should know is
    in `attrs["notes"]`, and a total that lacks meters says so in its `model` column.

    Attributes:
        manifest: The meters, their parents, and how they are read.
        models: Each meter's and each total's own model, before reconciling.
        weights: How far each meter gives way to each total.
        last_weeks: Each meter's latest readings at the fit.
    """

    manifest: FleetManifest
    models: Mapping[str, Model]
    weights: MintWeights
    last_weeks: Mapping[str, Meter]

    def __repr__(self) -> str:
        return f"FleetModel({len(self.last_weeks):,} meters, {len(self.models) - len(self.last_weeks):,} totals)"

    @classmethod
    def of(
        cls, manifest: FleetManifest, models: Mapping[str, Model], weights: MintWeights, meters: Mapping[str, Meter]
    ) -> "FleetModel":
        kept = {name: each.between(max(len(each) - _KEPT // each.step, 0)) for name, each in meters.items()}
        return cls(manifest, models, weights, kept)

    def predict(self, table: pd.DataFrame, start: Moment | None = None, day: Day | None = None) -> dict[str, Forecast]:
        """Forecast every meter and total.

        Args:
            table: The readings so far.
            start: As for `Model.predict`.
            day: As for `Model.predict`.

        Returns:
            The reconciled forecasts by name, with the totals last.

        Raises:
            EvoloadError: If the table cannot be read, or as `Model.predict` does for a total.
        """
        layout = self._laid_out(table)
        made = {name: layout.models[name].predict(each, start=start, day=day) for name, each in layout.totals.items()}
        top, base = made[TOP], {}
        for name, meter in layout.meters.items():
            model, lateness = layout.models[name], layout.plan.until - meter.end
            if name not in layout.plan.covered:
                made[name] = model.predict(meter)
            elif lateness > timedelta(0) and (day is None or lateness > WEEK):
                made[name] = forecast_from(model, meter, top.origin)
            else:
                made[name] = model.predict(meter, start=start, day=day)
        for name, each in made.items():
            own = BaseForecast.of(each.table(), each.step, each.timezone, each.distribution.floor)
            base[name] = replace(own, lateness=layout.plan.until - each.readings_until)

        def stand_in(name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return Curve.of_sound_readings(layout.meters[name]).stand_in(edges)

        for name, adjustment in reconcile(layout.tree, self.weights, base, stand_in).items():
            made[name] = adjustment.of_forecast(made[name])
        for name in layout.totals:
            made[name] = replace(made[name], model=layout.label(name), notes=(*layout.notes, *made[name].notes))
        return {name: made[name] for name in (*layout.meters, *layout.totals)}

    def forecast(self, table: pd.DataFrame, start: Moment | None = None, day: Day | None = None) -> pd.DataFrame:
        """Forecast as `predict` does, and give a table.

        Args:
            table: The readings so far.
            start: As for `Model.predict`.
            day: As for `Model.predict`.

        Returns:
            `meter`, and the table of `Model.forecast`.

        Raises:
            EvoloadError: As `predict` does.
        """
        return _stacked({name: each.table() for name, each in self.predict(table, start, day).items()})

    def peak(
        self,
        table: pd.DataFrame,
        limit: float | Mapping[str, float] | None = None,
        per: Per = "day",
        start: Moment | None = None,
        day: Day | None = None,
    ) -> pd.DataFrame:
        """Forecast the highest load and the energy of every meter and total.

        Args:
            table: The readings so far.
            limit: In kW: one for all, or one for each name that has one.
            per: As for `Model.peak`.
            start: As for `Model.predict`.
            day: As for `Model.predict`.

        Returns:
            `meter`, and the table of `Model.peak`.

        Raises:
            EvoloadError: As `predict` does, or if `limit` or `per` is malformed.
        """
        made = self.predict(table, start, day)
        limits = limit if isinstance(limit, Mapping) else dict.fromkeys(made, limit)
        return _stacked({name: each.peak(limits.get(name), per) for name, each in made.items()})

    def backtest(self, table: pd.DataFrame, start: Moment, every: str | timedelta | None = None) -> pd.DataFrame:
        """Forecast and reconcile from a series of past origins, with no refit.

        Args:
            table: The readings, before and after `start`.
            start: The first origin. Without an offset, it is on the meters' clock.
            every: The time between origins; by default the horizon.

        Returns:
            `meter`, and the table of `Model.backtest`. A total's `actual` is NaN where one of its meters' is.

        Raises:
            EvoloadError: If the table cannot be read, or as `Model.backtest` does for a total.
        """
        layout = self._laid_out(table)
        tables = {name: layout.models[name].backtest(each, start, every) for name, each in layout.totals.items()}
        rows = pd.MultiIndex.from_frame(tables[TOP][["origin", "timestamp"]])
        origins, stamps = rows.levels[0], rows.get_level_values("timestamp")
        actual = {name: np.zeros(len(rows)) for name in layout.totals}
        for name, totals in layout.tree.above.items():
            meter = layout.meters[name]
            for total in totals:
                actual[total] += meter.load.reindex(stamps).to_numpy()
            meter = padded(meter, round((layout.plan.until - meter.start) / meter.step)).until(layout.plan.until)
            for origin in origins[origins > meter.start]:  # a meter that joins later starts at the first that it can
                try:
                    tables[name] = layout.models[name].backtest(meter, origin, every)
                    break
                except NotEnoughHistoryError:
                    continue

        edges, base, places = np.arange(len(rows) + 1.0), {}, {}  # all the forecasts are laid end to end
        for name, each in tables.items():
            places[name] = rows.get_indexer(pd.MultiIndex.from_frame(each[["origin", "timestamp"]]))
            laid = each[["forecast", "q10", "q90"]].set_axis(places[name]).reindex(range(len(rows))).to_numpy().T
            base[name] = BaseForecast(Curve(edges, laid[0]), laid[1], laid[2], layout.models[name].manifest.floor)

        def stand_in(name: str, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            grid = layout.plan.grid
            load = with_stand_ins(
                Curve.of_sound_readings(layout.meters[name]).means(seconds_of(grid)), layout.plan.step
            )
            return load[grid.get_indexer(stamps)], np.zeros(len(rows))

        for name, found in reconcile(layout.tree, self.weights, base, stand_in).items():
            own = replace(found, base=found.base[places[name]], mean=found.mean[places[name]])
            tables[name] = own.of_table(tables[name], base[name].floor)
        for name in layout.totals:
            tables[name] = tables[name].assign(actual=actual[name], model=layout.label(name))
            tables[name].attrs["notes"] = [*layout.notes, *tables[name].attrs["notes"]]
        return _stacked({name: tables[name] for name in (*layout.meters, *layout.totals) if name in tables})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the fleet as a folder, which `load_fleet` opens. It holds each meter's last five weeks of readings.

        Args:
            folder: A new or empty folder, or that of a fleet to replace.

        Raises:
            EvoloadError: If the folder holds anything but a model, or cannot be written.
        """
        weights = self.weights
        files = {_WEIGHTS: weights_to_bytes({"shares": weights.shares, "usual_gaps": weights.usual_gaps})}
        for at, (name, model) in enumerate(self.models.items()):
            files |= {f"{at}.{file}": content for file, content in model.files.items()}
            if name in self.last_weeks:
                files[f"{at}-readings.npz"] = pack_meter(self.last_weeks[name])
        models = {name: model.manifest.model_dump(mode="json") for name, model in self.models.items()}
        facts = {"models": models, "weighed": (weights.meters, weights.totals)}
        write_folder(Path(folder), self.manifest.model_copy(update=facts), files)

    def _laid_out(self, table: pd.DataFrame) -> "_FleetLayout":
        read = read_long_table(table, self.manifest.options)
        spans = {name: span_of(meter) for name, meter in read.items()}
        plan = plan_totals(spans, {name: span_of(meter) for name, meter in self.last_weeks.items()})
        covered = plan.covered - read.keys()
        meters = read | {name: meter for name, meter in self.last_weeks.items() if name in covered}
        names = dict.fromkeys([*self.manifest.meters, *read])
        whole = MeterTree({name: totals_above(name, self.manifest.parents, names) for name in names})
        tree, notes = whole.of(plan.covered), []
        totals = totals_of(tree, plan, meters)
        new = {name: each for name, each in (meters | totals).items() if name not in self.models}
        models = {**self.models, **{name: self._baseline(meter) for name, meter in new.items()}}
        for some, text in (
            (names.keys() - plan.covered, "The totals lack {}, with no readings within four weeks of the others'."),
            (covered, "The table lacks {}. Their readings at the fit stand in."),
            (new, "A baseline forecasts {}, which the fleet was not fitted on."),
        ):
            if some:
                notes.append(text.format(listed(sorted(some))))
        return _FleetLayout(plan, whole, tree, meters, totals, models, frozenset(covered), tuple(notes))

    def _baseline(self, meter: Meter) -> Model:
        from evoload.training.fitting import Baseline, fit_model

        task = self.models[TOP].manifest.task
        forecast = {"horizon": task.horizon, "gap": task.gap, "country": task.country or "none"}
        reason = Baseline("the fleet was not fitted on it")
        return fit_model(meter.load_only(), Settings.parse({"forecast": forecast}), start_from=reason)


@dataclass(frozen=True)
class _FleetLayout:
    """One table's meters and totals."""

    plan: Plan
    whole: MeterTree
    tree: MeterTree
    """Of the meters that the totals cover."""
    meters: dict[str, Meter]
    totals: dict[str, Meter]
    models: dict[str, Model]
    absent: frozenset[str]
    notes: tuple[str, ...]

    def label(self, total: str) -> str:
        members = self.tree.members[total]
        return total_label(len(self.whole.members[total]) - len(members), len(self.absent.intersection(members)))


def totals_of(tree: MeterTree, plan: Plan, meters: Mapping[str, Meter]) -> dict[str, Meter]:
    """Each total as a meter, with TOP last."""
    curves, totals = {name: Curve.of_sound_readings(meters[name]) for name in tree.above}, {}
    for total, members in reversed(tree.members.items()):
        largest = max(members, key=lambda name: abs(meters[name].load.mean()))
        totals[total] = total_meter(total, (curves[name] for name in members), plan, meters[largest])
    return totals


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    notes = [f"{name}: {note}" for name, table in tables.items() for note in table.attrs.pop("notes", ())]
    stacked = pd.concat(tables, names=["meter"]).reset_index("meter").reset_index(drop=True)
    stacked.attrs["notes"] = notes
    return stacked


def load_fleet(folder: str | os.PathLike[str]) -> FleetModel:
    """Open a saved fleet.

    Args:
        folder: One that `FleetModel.save` wrote.

    Returns:
        The fleet's models.

    Raises:
        IncompatibleModelError: If the folder is missing, damaged, of a newer format, or holds another kind of model.
    """
    manifest = read_manifest(Path(folder), FleetManifest, FORMAT_VERSION, "fleet")
    files = read_files(Path(folder), manifest.files, [_WEIGHTS])
    by_place: dict[str, dict[str, bytes]] = {}
    for file, content in files.items():
        place, _, name = file.partition(".")
        by_place.setdefault(place, {})[name] = content
    models, last_weeks = {}, {}
    for at, (name, values) in enumerate(manifest.models.items()):
        models[name] = Model(Manifest.model_validate(values), by_place.get(str(at), {}))
        if readings := files.get(f"{at}-readings.npz"):
            last_weeks[name] = unpack_meter(readings)
    arrays = weights_from_bytes(files[_WEIGHTS])
    weights = MintWeights(*manifest.weighed, arrays["shares"], arrays["usual_gaps"])
    return FleetModel(manifest.model_copy(update={"models": {}}), models, weights, last_weeks)
