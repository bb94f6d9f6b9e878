"""One site's lifecycle: forecast, monitor, retrain, promote. A project, a fleet's meter and a replay all run this."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol

import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, format_gap, is_inferred, parse_duration
from evoload.core.errors import LedgerError, NotEnoughHistoryError, SettingsError
from evoload.core.progress import Progress, silent
from evoload.meter.grid import Moment
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.forecast import Caveat, Forecast
from evoload.models.model import Model
from evoload.models.peaks import Per
from evoload.models.period import Day
from evoload.site.delays import ARCHIVE_AGE, deliveries_in, gap_advice, note_delivery, serving_gap, staleness, with_gap
from evoload.site.issuing import (
    When,
    fallback_trouble,
    from_the_present,
    lacks_weather,
    latest_issued,
    pad_to_forecast_start,
    serves_without_weather,
    to_record,
)
from evoload.site.monitoring.band import outside_band
from evoload.site.monitoring.drift import Assessment, MonitoredModel, assess, cool_down_left, lasting_loss, watched_from
from evoload.site.monitoring.error_record import ErrorRecord, reconstruct_forecasts
from evoload.site.outcomes import Keep, NotTrained, Outcome, Promote, PromotionVerdict, Registrar, settle
from evoload.site.promotion import baseline_takes_over, last_weeks, recent_contest
from evoload.site.retraining import Challenge, challenge, replacement, with_late_forecasts
from evoload.site.stores.ledger import ISSUED, RECONSTRUCTED

ASSESSMENT, LAST_RETRAIN = "assessment", "retrain"
"""Keys of what a site remembers in its ledger."""
_NO_WEATHER = "There is no weather for the horizon, so forecasts do without. Add some: `evoload add --weather FILE`."


class SiteLedger(Protocol):
    """What a site needs of a ledger. `Ledger` keeps it in a file, and `MemoryLedger` in memory.

    Any method raises `LedgerError` if the store cannot be read or written.
    """

    def issue(self, table: pd.DataFrame, version: int | None, without_weather: bool = False) -> None:
        """Record a forecast that was given to a user.

        Args:
            table: What `Forecast.table` returned, with a column `readings_until`.
            version: The version that made it, if the model has one.
            without_weather: Whether the model uses weather, and had none.
        """

    def reconstruct(self, table: pd.DataFrame, version: int | None, since: datetime) -> None:
        """Record forecasts that were worked out afterwards. A ledger need not keep them.

        Args:
            table: Rows as `Model.backtest` gives them.
            version: The version that made them, if the model has one.
            since: They replace that version's reconstructed forecasts with origins from this time on.
        """

    def forecasts(self, since: datetime | None = None) -> pd.DataFrame:
        """Read the recorded forecasts.

        Args:
            since: Leave out intervals that start before this.

        Returns:
            The forecast table's columns, plus `origin`, `version`, `source`, `without_weather` and
            `readings_until`.
        """

    def add_event(self, kind: str, reason: str, details: Mapping[str, Any]) -> None:
        """Record a decision, or a change of the monitor's verdict.

        Args:
            kind: Such as `drift` or `promotion`.
            reason: A sentence for people.
            details: Values that JSON can hold.
        """

    def remember(self, values: Mapping[str, Mapping[str, Any]]) -> None:
        """Keep state between runs.

        Args:
            values: JSON objects by key. Each replaces what its key held.
        """

    def recall(self, key: str) -> dict[str, Any] | None:
        """Read what `remember` kept.

        Args:
            key: Its key.

        Returns:
            The object, or None if there is none.
        """


class SiteRegistry(Registrar, Protocol):
    """What a site needs of its model versions."""

    def serving(self) -> tuple[Model, int | None]:
        """Find the model that serves.

        Returns:
            The model, and its version if it has one.
        """

    def errors(self, meter: Meter) -> ErrorRecord:
        """Find what errors to expect of the model that serves.

        Args:
            meter: The readings so far.

        Returns:
            Its out-of-sample errors from before it served.
        """

    def register(self, made: Challenge) -> int:
        """Add a challenger as a new version.

        Args:
            made: The challenger, with its scores.

        Returns:
            The version's number.
        """


@dataclass(frozen=True)
class Findings:
    """What the monitor found."""

    assessment: Assessment
    scored: dict[str, int]
    """How many intervals were scored on `issued` forecasts, and how many on `reconstructed` ones."""
    troubles: dict[str, str | None]
    """For each kind of trouble, a sentence; None where all is well."""


@dataclass(frozen=True)
class Site:
    """One meter at one moment, with its ledger and its registry.

    Attributes:
        meter: The readings so far.
        settings: The rules for drift, retraining and promotion.
        ledger: Where forecasts and decisions are recorded.
        registry: Where the champion comes from, and challengers go.
        now: The time on the site's clock, which a replay sets.

    Examples:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=28 * 24, freq="h", tz="UTC")
        >>> meter = evoload.read_meter(pd.DataFrame({"time": times, "kW": 10 + times.hour}))
        >>> model = evoload.fit(meter, model="ridge", workers=1)
        >>> registry = evoload.MemoryRegistry(evoload.MonitoredModel(model, evoload.ErrorRecord(), since=meter.end))
        >>> site = evoload.Site(meter, evoload.Settings(), evoload.MemoryLedger(), registry, now=meter.end)
        >>> site.forecast().version, site.monitor().status, site.retrain().trained
        (1, 'waiting', False)
    """

    meter: Meter
    settings: Settings
    ledger: SiteLedger
    registry: SiteRegistry
    now: datetime = field(default_factory=lambda: datetime.now(UTC))

    def forecast(
        self,
        from_now: bool = False,
        caveat: Caveat = Caveat.NONE,
        *,
        start: Moment | None = None,
        day: Day | None = None,
    ) -> Forecast:
        """Forecast with the champion, and record that in the ledger.

        Without `start` or `day`, `live.start` or `live.day` applies, if one is set.

        Args:
            from_now: Failing all those, start from the present and not from the last reading.
            caveat: What the caller knows to be amiss with the model or the readings.
            start: Forecast the horizon from this time.
            day: Forecast every interval of this day on the site's clock: `today`, `tomorrow` or a date.

        Returns:
            The forecast. If the ledger cannot be written, a note says so.

        Raises:
            EvoloadError: If the champion cannot forecast this meter, or not from that far before the start.
        """
        meter, (model, version), when = self.meter, self.registry.serving(), self.when(from_now, start, day)
        laid_out, history = pad_to_forecast_start(model, meter, when, self.now)
        made = model.predict(laid_out, history, start=when.start, day=when.day)
        note_delivery(self.ledger, meter, self.now)
        notes = [*model.notes, *made.notes, *filter(None, [self.staleness(max_reading_age(model))])]
        if not when and (from_now or self.settings.live.day) and self.now - meter.end >= ARCHIVE_AGE:
            notes.append(f"The forecast is not from now: a gap of over {ARCHIVE_AGE.days} days is not bridged.")
        if model.manifest.late is None and made.origin > meter.end:
            caveat = Caveat.STALE_INPUT
            notes.append("This model takes late readings as missing. One from `evoload retrain` forecasts from them.")
        if made.caveat is Caveat.NONE and caveat is not Caveat.NONE:
            made = replace(made, caveat=Caveat.FALLBACK if version is None else caveat)
        try:
            if len(table := to_record(made, meter)):
                self.ledger.issue(table, version, lacks_weather(model, meter, made.timestamps))
        except LedgerError as error:
            notes.append(f"This forecast is not recorded. {error}")
        return replace(made, version=version, notes=tuple(notes))

    def peak(
        self,
        limit: float | None = None,
        per: Per = "day",
        from_now: bool = False,
        *,
        start: Moment | None = None,
        day: Day | None = None,
    ) -> pd.DataFrame:
        """Forecast the highest reading and the energy of the intervals that `forecast` covers. Nothing is recorded.

        Args:
            limit: In kW; by default `live.peak_limit`.
            per: As for `Model.peak`.
            from_now: As for `forecast`.
            start: As for `forecast`.
            day: As for `forecast`.

        Returns:
            The table of `Model.peak`.

        Raises:
            EvoloadError: As `forecast` does.
        """
        model, when = self.registry.serving()[0], self.when(from_now, start, day)
        meter, history = pad_to_forecast_start(model, self.meter, when, self.now)
        limit = self.settings.live.peak_limit if limit is None else limit
        table = model.peak(meter, limit, per, when.start, when.day, history)
        table.attrs["notes"] += filter(None, [self.staleness(max_reading_age(model))])
        return table

    def when(self, from_now: bool = False, start: Moment | None = None, day: Day | None = None) -> When:
        """Settle which intervals `forecast` covers.

        Args:
            from_now: As for `forecast`.
            start: As for `forecast`.
            day: As for `forecast`.

        Returns:
            A start or a date; neither, for the horizon that follows the readings.

        Raises:
            SettingsError: If `day` is not a day.
        """
        meter, model, live = self.meter, self.registry.serving()[0], self.settings.live
        is_feed = self.now - meter.end < ARCHIVE_AGE
        usual = When(live.start, live.day if is_feed or live.day not in ("today", "tomorrow") else None)
        if asked := When(start, day) or usual:
            return asked.at(self.now, meter.timezone)
        is_due = model.manifest.late is not None or self.staleness(max_reading_age(model))
        return from_the_present(model, meter, self.now) if from_now and is_feed and is_due else When()

    def monitor(self) -> Assessment:
        """Score the champion's forecasts on the readings that have come, and record any change of verdict.

        Returns:
            Whether it has drifted, whether a retrain is due, and why.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        findings = self.assess()
        self.record(findings)
        return findings.assessment

    def retrain(self, progress: Progress = silent) -> Outcome:
        """Train a challenger, hold it against the champion and the baselines, and promote it if it wins.

        Args:
            progress: Is told how the training goes.

        Returns:
            What became of it. `NotTrained` if there are too few sound new readings.

        Raises:
            LedgerError: If the ledger cannot be read or written.
            TrainingError: If training fails.
        """
        made = self.challenge(progress)
        if made.model is None:
            return NotTrained(self.registry.serving()[1], made.reason)
        return self.conclude(self.registry.register(made), verdict_on(made), made.population)

    def assess(self) -> Findings:
        """The first half of `monitor`. It records only reconstructed forecasts, and when readings came.

        Returns:
            The assessment, how many intervals were scored, and any troubles.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        meter, monitored, before = self.meter, self.monitored(), self.ledger.recall(ASSESSMENT)
        start, unscored = watched_from(monitored, meter), monitored.since
        if before and before["version"] == self.registry.serving()[1]:
            unscored = min(start, datetime.fromisoformat(before["until"]))
        stride = min(monitored.model.manifest.task.horizon, DAY)
        unscored = monitored.since + max(0, (unscored - monitored.since) // stride) * stride
        recorded = self.ledger.forecasts(unscored).reset_index(drop=True)
        forecasts = self._forecasts_from(recorded, unscored)
        forecasts = forecasts[forecasts["timestamp"] >= start]
        found = assess(monitored, meter, forecasts, self.settings.drift)
        note_delivery(self.ledger, meter, self.now)
        troubles = {
            "stale": self.staleness() if self.now - meter.end < ARCHIVE_AGE else None,
            **self._serving_troubles(recorded),
            "band": outside_band(meter, forecasts, self.settings.live.outside_band_after, (before or {}).get("until")),
            "worse": lasting_loss(monitored, found, self.settings.drift),
        }
        if troubles["fallback"] and found.status in ("ok", "waiting"):
            found = found.model_copy(update={"status": "degraded", "reason": f"{troubles['fallback']} {found.reason}"})
        if not found.retrain and (why := self._why_unfit(monitored, found)):
            found = found.model_copy(update={"retrain": True, "reason": f"{found.reason} A retrain is due, as {why}."})
        with suppress(SettingsError):  # a task that does not suit the meter is an alert of its own
            advice = gap_advice(meter, self.settings, self.now, deliveries_in(self.ledger))
            found = found.model_copy(update={"advice": advice})
        read = forecasts[meter.load.reindex(forecasts["timestamp"]).notna().to_numpy()]
        scored = {source: int(count) for source, count in read.groupby("source")["timestamp"].nunique().items()}
        return Findings(found, scored, troubles)

    def record(self, findings: Findings) -> None:
        """The second half of `monitor`: keep the assessment, and add an event if the verdict has changed.

        Args:
            findings: What `assess` returned.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        found, before = findings.assessment, self.ledger.recall(ASSESSMENT) or {}
        facts = {"version": self.registry.serving()[1], "until": self.meter.end.isoformat(), "scored": findings.scored}
        now = (
            found.model_dump(mode="json") | facts | {"alerts": {k: why for k, why in findings.troubles.items() if why}}
        )
        if any(now[key] != before.get(key) for key in ("status", "retrain")):
            details = {key: now[key] for key in ("version", "retrain", "live_rmse", "expected_rmse")}
            self.ledger.add_event(found.status, found.reason, details)
        if found.advice and found.advice != before.get("advice") and deliveries_in(self.ledger).usual_delay:
            self.ledger.add_event("advice", found.advice, {})
        self.ledger.remember({ASSESSMENT: now})

    def challenge(
        self, progress: Progress = silent, edited: bool = False, starts: Sequence[Architecture] = ()
    ) -> Challenge:
        """The first half of `retrain`: train a challenger and judge it. Nothing is recorded.

        Args:
            progress: Is told how the training goes.
            edited: Whether the settings have changed, so that a model fitted anew with them is tried first.
            starts: Where a search begins, unless the last retrain left a population.

        Returns:
            The challenger, whether it won, and why. Its `model` is None if nothing was trained.

        Raises:
            LedgerError: If the ledger cannot be read or written.
            TrainingError: If training fails.
        """
        monitored, last = self.monitored(), self.ledger.recall(LAST_RETRAIN)
        if (
            last
            and last["population"]
            and datetime.fromisoformat(last["until"]) >= monitored.model.manifest.fitted_until
        ):
            starts = [Architecture.model_validate(each) for each in last["population"]]
        if (gap := self.new_gap()) is not None:
            made = replacement(self.meter, with_gap(self.settings, gap), progress, monitored.model)
        else:
            made = challenge(monitored, self.meter, self.settings, progress, starts, edited)
        if monitored.model.manifest.late is None and not made.won:
            return with_late_forecasts(monitored, self.meter, self.settings, made)
        return made

    def new_gap(self) -> timedelta | None:
        """Infer the gap at which the site is served, unless `forecast.gap` states one.

        Returns:
            That gap, if the champion is fitted for another; and otherwise None.
        """
        if not is_inferred(self.settings.forecast.gap):
            return None
        fitted_for = self.registry.serving()[0].manifest.task.gap
        with suppress(SettingsError):  # a task that does not suit the meter is an alert of its own
            gap = serving_gap(self.meter, self.settings, deliveries_in(self.ledger), fitted_for)
            return None if gap == fitted_for else gap
        return None

    def conclude(self, version: int, verdict: PromotionVerdict, population: Sequence[Architecture] = ()) -> Outcome:
        """The second half of `retrain`: act on the verdict, and record it.

        Args:
            version: The challenger, which has been registered.
            verdict: What its contest decided.
            population: Where the next search begins.

        Returns:
            `Promoted`, `AwaitsApproval` or `NotPromoted`, with the reason.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        is_auto = self.settings.promotion.approval == "auto"  # otherwise the alias is kept for a winner that waits
        if is_auto and self.registry.alias() != version:
            self.registry.set_challenger(version)
        outcome = settle(self.registry, self.ledger.add_event, self.settings.promotion, version, verdict)
        self.ledger.remember({LAST_RETRAIN: retrain_record(self.meter.end, population)})
        return outcome

    def monitored(self) -> MonitoredModel:
        """Gather what the monitor knows of the champion.

        Returns:
            The model, the errors to expect of it, and the time from which its live errors count.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        model, last = self.registry.serving()[0], self.ledger.recall(LAST_RETRAIN)
        until = model.manifest.fitted_until
        tried = datetime.fromisoformat(last["until"]) if last else until
        return MonitoredModel(
            model, self.registry.errors(self.meter), max(until, tried) if tried <= self.meter.end else until
        )

    def staleness(self, patience: timedelta = ARCHIVE_AGE) -> str | None:
        """Say whether the readings are later than `live.stale_after` allows, and than is usual for this feed.

        Args:
            patience: How late they may be, at the most.

        Returns:
            A sentence if it is, and otherwise None.
        """
        return staleness(self.meter, self.settings, self.now, patience, deliveries_in(self.ledger))

    def _why_unfit(self, monitored: MonitoredModel, found: Assessment) -> str | None:
        """Why the champion should not go on serving, though its errors may be no larger than they always were."""
        meter, model = self.meter, monitored.model
        if found.status == "data_fault" or cool_down_left(monitored, meter, self.settings.drift):
            return None
        if model.manifest.late is None:
            return "the champion cannot forecast from late readings"
        if (gap := self.new_gap()) is not None:
            fitted_for = format_gap(model.manifest.task.gap)
            return f"forecasts start {format_gap(gap)} after the readings, and the champion is tested at {fitted_for}"
        is_behind = any(naive < (found.live_rmse or 0.0) for naive in found.baseline_rmse.values())
        if found.live_rmse is None or not (is_behind or serves_without_weather(model, meter)):
            return None
        with suppress(NotEnoughHistoryError):
            weeks = last_weeks(meter, model)
            holdout = max(parse_duration(self.settings.retrain.holdout) // meter.step, 1)
            latest = recent_contest(meter, None, model, len(meter) - holdout)
            if (takeover := baseline_takes_over(weeks, latest, self.settings.promotion)).passed:
                return f"the {weeks.best_baseline} baseline does clearly better: {takeover.reason}"
        return None

    def _forecasts_from(self, recorded: pd.DataFrame, start: datetime) -> pd.DataFrame:
        """What users were given while this champion served, and reconstructed forecasts where it gave none itself."""
        meter, (model, version) = self.meter, self.registry.serving()
        is_fallback = recorded["model"].astype("str").str.endswith(Caveat.FALLBACK.value)
        served = (recorded["version"] == version).fillna(False) | (recorded["version"].isna() & is_fallback)
        issued = recorded[served & (recorded["source"] == ISSUED)]
        own = pd.DatetimeIndex(issued.loc[~is_fallback[issued.index], "timestamp"])
        lacking = meter.load.loc[start:].dropna().index.difference(own)
        made = reconstruct_forecasts(model, meter, start if len(lacking) else meter.end, meter.end)
        made = made[made["timestamp"].isin(lacking)]
        self.ledger.reconstruct(made, version, start)
        return pd.concat([issued, made.assign(source=RECONSTRUCTED)], ignore_index=True) if len(made) else issued

    def _serving_troubles(self, recorded: pd.DataFrame) -> dict[str, str | None]:
        """Of the forecast that users have now; without one, of the horizon that follows the readings."""
        meter, model, latest = self.meter, self.registry.serving()[0], latest_issued(recorded, self.meter, self.now)
        stamps, fallback = None, None
        if len(latest):
            row, stamps = latest.iloc[-1], pd.DatetimeIndex(latest["timestamp"])
            until = meter.end if pd.isna(row.get("readings_until")) else row["readings_until"]
            fallback = fallback_trouble(row["model"], until, row["origin"], meter)
        return {"weather": _NO_WEATHER if lacks_weather(model, meter, stamps) else None, "fallback": fallback}


def max_reading_age(model: Model) -> timedelta:
    """A model without a late model takes late readings as missing, so for it half a horizon is stale already."""
    return model.manifest.task.horizon / 2 if model.manifest.late is None else ARCHIVE_AGE


def retrain_record(until: datetime, population: Sequence[Architecture]) -> dict[str, Any]:
    """What a ledger remembers of the last retrain: the end of its readings, and where its search ended."""
    return {"until": until.isoformat(), "population": [each.model_dump(mode="json") for each in population]}


def verdict_on(made: Challenge) -> PromotionVerdict:
    return Promote(made.reason) if made.won else Keep(made.reason)
