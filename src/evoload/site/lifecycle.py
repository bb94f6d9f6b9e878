"""One site's lifecycle: forecast, monitor, retrain, promote. A project, a fleet's meter and a replay all run this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, Protocol

import pandas as pd

from evoload.config.settings import Settings
from evoload.durations import DAY, HOUR, parse_duration
from evoload.errors import LedgerError
from evoload.features.history import History
from evoload.forecasting.forecast import Caveat, Forecast
from evoload.forecasting.model import Model
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.baselines import BASELINES
from evoload.monitoring.drift import Assessment, MonitoredModel, assess, lasting_loss, watched_from
from evoload.monitoring.error_record import ErrorRecord, reconstruct_forecasts
from evoload.progress import Progress, silent
from evoload.site.outcomes import Keep, NotTrained, Outcome, Promote, PromotionVerdict, Registrar, settle
from evoload.site.retraining import Challenge, challenge
from evoload.stores.ledger import ISSUED, RECONSTRUCTED

ASSESSMENT, LAST_RETRAIN = "assessment", "retrain"
"""Keys of what a site remembers in its ledger."""
ARCHIVE_AGE = timedelta(days=90)
"""Readings older than this are an archive and not a feed that has stopped, so they are forecast from their end."""
_NO_WEATHER = "There is no weather for the horizon, so forecasts do without. Add some: `evoload add --weather FILE`."


class SiteLedger(Protocol):
    """What a site needs of a ledger. `Ledger` keeps it in a file, and `MemoryLedger` in memory.

    Any method raises `LedgerError` if the store cannot be read or written.
    """

    def issue(self, table: pd.DataFrame, version: int | None, without_weather: bool = False) -> None:
        """Record a forecast that was given to a user.

        Args:
            table: What `Forecast.table` returned.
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
            The forecast table's columns, plus `origin`, `version`, `source` and `without_weather`.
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

    Example:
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

    def forecast(self, from_now: bool = False, caveat: Caveat = Caveat.NONE) -> Forecast:
        """Forecast with the champion, and record that in the ledger.

        Args:
            from_now: Where the feed has stopped, start from the present and not from the last reading.
            caveat: What the caller knows to be amiss with the model or the readings.

        Returns:
            The forecast. If the ledger cannot be written, a note says so.

        Raises:
            EvoloadError: If the champion cannot forecast this meter.
        """
        meter, (model, version), age = self.meter, self.registry.serving(), self.now - self.meter.end
        stale = self.staleness(model.manifest.frame.horizon / 2)
        missed = age // meter.step if from_now and stale and age < ARCHIVE_AGE else 0
        laid_out, history = _prepared(model, meter, missed)
        made = model.predict(laid_out, history)
        notes = [*model.notes, *made.notes, *filter(None, [stale])]
        if from_now and age >= ARCHIVE_AGE:
            notes.append(f"The forecast is not from now: a gap of over {ARCHIVE_AGE.days} days is not bridged.")
        caveat = Caveat.STALE_INPUT if missed else caveat
        if made.caveat is Caveat.NONE and caveat is not Caveat.NONE:
            made = replace(made, caveat=Caveat.FALLBACK if version is None else caveat)
        try:
            self.ledger.issue(made.table(), version, lacks_weather(model, laid_out))
        except LedgerError as error:
            notes.append(f"This forecast is not recorded. {error}")
        return replace(made, version=version, notes=tuple(notes))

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
        """The first half of `monitor`. It records only the forecasts that it had to reconstruct.

        Returns:
            The assessment, how many intervals were scored, and any troubles.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        meter, monitored, before = self.meter, self.monitored(), self.ledger.recall(ASSESSMENT)
        start, unscored = watched_from(monitored, meter), monitored.since
        if before and before["version"] == self.registry.serving()[1]:
            unscored = min(start, datetime.fromisoformat(before["until"]))
        forecasts = self._forecasts_from(unscored, monitored.since)
        forecasts = forecasts[forecasts["timestamp"] >= start]
        found = assess(monitored, meter, forecasts, self.settings.drift)
        troubles = {
            "stale": self.staleness() if self.now - meter.end < ARCHIVE_AGE else None,
            "weather": _NO_WEATHER if lacks_weather(monitored.model, meter) else None,
            "worse": lasting_loss(monitored, found, self.settings.drift),
        }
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
        return challenge(monitored, self.meter, self.settings, progress, starts, edited)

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
        """Say whether the next reading is overdue.

        Args:
            patience: How late it may be, if that is less than `live.stale_after`.

        Returns:
            A sentence if it is, and otherwise None.
        """
        return staleness(self.meter, self.settings, self.now, patience)

    def _forecasts_from(self, start: datetime, since: datetime) -> pd.DataFrame:
        """The champion's forecasts: those it issued, and elsewhere reconstructed ones, with origins from `since`.

        One issued without its weather is reconstructed too, as the expected error was measured with weather.
        """
        meter, (model, version) = self.meter, self.registry.serving()
        stride = min(model.manifest.frame.horizon, DAY)
        start = since + max(0, (start - since) // stride) * stride
        table = self.ledger.forecasts(start)
        labels = [model.name + caveat.value for caveat in (Caveat.NONE, Caveat.LAST_GOOD)]
        own = (table["version"] == version).fillna(False) & table["model"].isin(labels)
        issued = table[own & (table["source"] == ISSUED) & ~table["without_weather"]].assign(model=model.name)
        lacking = meter.load.loc[start:].dropna().index.difference(pd.DatetimeIndex(issued["timestamp"]))
        made = reconstruct_forecasts(model, meter, start if len(lacking) else meter.end, meter.end)
        made = made[made["timestamp"].isin(lacking)]
        self.ledger.reconstruct(made, version, start)
        return pd.concat([issued, made.assign(source=RECONSTRUCTED)], ignore_index=True) if len(made) else issued


def retrain_record(until: datetime, population: Sequence[Architecture]) -> dict[str, Any]:
    """What a ledger remembers of the last retrain: the end of its readings, and where its search ended."""
    return {"until": until.isoformat(), "population": [each.model_dump(mode="json") for each in population]}


def verdict_on(made: Challenge) -> PromotionVerdict:
    return Promote(made.reason) if made.won else Keep(made.reason)


def staleness(meter: Meter, settings: Settings, now: datetime, patience: timedelta) -> str | None:
    age = now - meter.end
    if age <= min(parse_duration(settings.live.stale_after), patience) + meter.step:
        return None
    ago = f"{age // DAY:,} days" if age >= 2 * DAY else f"{age / HOUR:.1f} hours"
    return f"The readings are stale: they end at {meter.end.tz_convert(meter.timezone).isoformat()}, {ago} ago."


def lacks_weather(model: Model, meter: Meter) -> bool:
    """Whether a model that uses weather has none for most of the horizon."""
    task = model.manifest.frame
    if model.name in BASELINES or not task.known_ahead:
        return False
    ahead = meter.known_ahead.get(task.known_ahead[0])
    horizon = make_grid(meter.end, task.horizon_steps, meter.step, meter.timezone)
    return ahead is None or bool(ahead.reindex(horizon).isna().mean() > 0.5)


@lru_cache(maxsize=1)
def _prepared(model: Model, meter: Meter, missed: int) -> tuple[Meter, History]:
    """The meter laid out for the model, with `missed` empty intervals after it. It lasts until either changes."""
    return model.prepare(replace(meter, load=meter.load.reindex(meter.grid(missed))) if missed else meter)
