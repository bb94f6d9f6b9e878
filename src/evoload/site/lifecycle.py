"""One site's lifecycle: forecast, monitor, retrain, promote. A project, a fleet's meter and a replay all run this."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.errors import GapError, LedgerError, NoChampionError
from evoload.core.progress import Progress, silent
from evoload.meter.grid import Moment
from evoload.meter.meter import Meter
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.models.peaks import Per
from evoload.models.period import Day
from evoload.models.prediction import Caveat
from evoload.site import outcomes, retraining
from evoload.site.checkup import examine, record_findings
from evoload.site.delays import ARCHIVE_AGE, deliveries_in, note_delivery, staleness
from evoload.site.issuing import When, lacks_weather, pad_to_forecast_start, when_to_forecast, with_caveat
from evoload.site.monitoring.drift import Assessment
from evoload.site.outcomes import Keep, NotTrained, Outcome, Promote, Registered
from evoload.site.promotion import Candidate, Decision, UseBaseline, decide
from evoload.site.protocols import SiteLedger, SiteRegistry


@dataclass(frozen=True)
class Site:
    """One meter at one moment, with its ledger and its registry.

    A new model becomes the champion in three steps, whoever made it: `consider`, `register` and `conclude`.

    Attributes:
        meter: The readings so far.
        settings: The rules for drift, retraining and promotion.
        ledger: Where forecasts and decisions are recorded.
        registry: Where the champion comes from, and challengers go.
        now: The time on the site's clock, which a replay sets.
        champion_is_void: Whether the champion was fitted on readings that have been withdrawn since. It then serves
            until a retrain, which is due at once, and in which it is no rival.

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
    champion_is_void: bool = False

    def predict(self, from_now: bool = False, *, start: Moment | None = None, day: Day | None = None) -> Forecast:
        """Forecast with the champion, and record nothing.

        Without `start` or `day`, `live.start` or `live.day` applies, if one is set.

        Args:
            from_now: Failing all those, start from the present and not from the last reading.
            start: Forecast the horizon from this time.
            day: Forecast every interval of this day on the site's clock: `today`, `tomorrow` or a date.

        Returns:
            The forecast, whose views are its table, paths, peaks and energy.

        Raises:
            GapError: If the start is too far from the readings.
            EvoloadError: If the champion cannot forecast this meter.
        """
        model, version = self.registry.serving()
        when = when_to_forecast(When(start, day), from_now, model, self.meter, self.settings.live, self.now)
        try:
            meter, history = pad_to_forecast_start(model, self.meter, when, self.now)
            made = model.predict(meter, history, start=when.start, day=when.day)
        except GapError as error:
            live = self.settings.live
            if When(start, day) or not (live.day or live.start):
                raise
            raise GapError(f"{error} The setting `live.{'day' if live.day else 'start'}` asks for it.") from error
        notes = [*model.notes, *made.notes]
        if self.champion_is_void:
            notes.append(f"Version {version} was fitted on readings that are void. It serves until the next retrain.")
        if stale := self.staleness():
            notes.append(stale)
        if not when and (from_now or self.settings.live.day) and self.now - self.meter.end >= ARCHIVE_AGE:
            notes.append(f"The forecast is not from now, as the readings are over {ARCHIVE_AGE.days} days old.")
        return replace(made, version=version, notes=tuple(notes))

    def forecast(
        self,
        from_now: bool = False,
        caveat: Caveat = Caveat.NONE,
        *,
        start: Moment | None = None,
        day: Day | None = None,
    ) -> Forecast:
        """Forecast as `predict` does, and record that in the ledger.

        Args:
            from_now: As for `predict`.
            caveat: What the caller knows to be amiss with the model or the readings.
            start: As for `predict`.
            day: As for `predict`.

        Returns:
            The forecast. If the ledger cannot be written, a note says so.

        Raises:
            EvoloadError: As `predict` does.
        """
        note_delivery(self.ledger, self.meter, self.now)
        made = with_caveat(self.predict(from_now, start=start, day=day), caveat)
        table = made.table().assign(readings_until=made.readings_until)
        table = table[table["timestamp"] >= self.meter.end]  # what had been read already was forecast for nobody
        without_weather = lacks_weather(self.registry.serving()[0], self.meter, made.timestamps)
        try:
            if len(table):
                self.ledger.issue(table, made.version, without_weather)
        except LedgerError as error:
            return replace(made, notes=(*made.notes, f"This forecast is not recorded. {error}"))
        return made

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
            per: As for `Forecast.peak`.
            from_now: As for `predict`.
            start: As for `predict`.
            day: As for `predict`.

        Returns:
            The table of `Forecast.peak`.

        Raises:
            EvoloadError: As `predict` does.
        """
        limit = self.settings.live.peak_limit if limit is None else limit
        return self.predict(from_now, start=start, day=day).peak(limit, per)

    def staleness(self) -> str | None:
        """Say whether the readings are later than `live.stale_after` allows, and than is usual for this feed.

        Returns:
            A sentence if they are, and otherwise None.
        """
        return staleness(self.meter, self.settings, self.now, deliveries_in(self.ledger))

    def monitor(self) -> Assessment:
        """Score the champion's forecasts on the readings that have come, and record any change of verdict.

        Returns:
            Whether it has drifted, whether a retrain is due, and why.

        Raises:
            LedgerError: If the ledger cannot be read or written.
        """
        findings = examine(self)
        record_findings(self, findings)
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
        decision = retraining.challenge(self, progress)
        if isinstance(decision, NotTrained):
            return decision
        outcome = self.conclude(self.register(decision))
        retraining.note_retrain(self.ledger, self.meter.end, decision.candidate.population)
        return outcome

    def consider(self, candidate: Candidate) -> Decision:
        """Decide whether a candidate should serve. Nothing is recorded.

        Args:
            candidate: A model, with its contest against the baselines and `rival_of(model)`.

        Returns:
            The verdict and its reason. If neither the candidate nor the champion should serve, it is the decision
            to promote the best baseline.
        """
        rule, contest = self.settings.promotion, candidate.contest
        verdict = decide(candidate, self.rival_of(candidate.model), rule, self.meter.end)
        rival, scores = self.registry.alias(), contest.scores() if contest else {}
        if not isinstance(verdict, UseBaseline):
            return Decision(candidate, verdict, rival, scores)
        baseline = retraining.baseline_in_place_of(candidate, verdict, self.meter, self.settings)
        reason = f"the {verdict.name} baseline takes over, because {verdict.reason}"
        return Decision(
            baseline, Promote(reason), rival, scores, Decision(candidate, Keep(verdict.reason), rival, scores)
        )

    def rival_of(self, model: Model) -> Model | None:
        """Find the model that a new one has to beat.

        Args:
            model: The new one.

        Returns:
            The champion; None if there is none, or if it has another step or horizon.
        """
        with suppress(NoChampionError):
            champion, version = self.registry.serving()
            if (
                version is not None
                and not self.champion_is_void
                and champion.manifest.task.same_output(model.manifest.task)
            ):
                return champion
        return None

    def register(self, decision: Decision) -> Registered:
        """Add a candidate to the registry, whether it has won or lost.

        Args:
            decision: What `consider` returned.

        Returns:
            Its version, with the verdict.
        """
        return decision.registered_as(self.registry.register(decision))

    def conclude(self, registered: Registered) -> Outcome:
        """Act on the verdict, unless another version has become the champion since, and record that.

        Args:
            registered: What `register` returned.

        Returns:
            `Promoted`, `AwaitsApproval` or `NotPromoted`, with the reason.

        Raises:
            LedgerError: If the ledger cannot be written.
        """
        return outcomes.conclude(self.registry, self.ledger.add_event, self.settings.promotion, registered)
