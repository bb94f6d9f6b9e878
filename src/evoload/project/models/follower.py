"""Following the `champion` alias in a process that lasts, and choosing what serves when that fails."""

import threading
import time
from dataclasses import dataclass, replace
from enum import Enum, auto

from evoload.core.errors import EvoloadError, NoChampionError, UnfitVersionError
from evoload.meter.meter import Meter
from evoload.project.layout import Project
from evoload.project.models.champion import last_good, take_up, why_outdated
from evoload.project.models.versions import Champion, find_target
from evoload.registry.lookup import Target, registry_uri, sqlite_file
from evoload.site.issuing import with_calendar

_REMOTE_SECONDS = 1.0
"""A registry on a server is asked no more often than this."""
_RETRY_SECONDS = 10.0
"""The pause before a server that was down, or a version that was refused, is tried again."""


class Cause(Enum):
    """Why the registry's champion does not serve."""

    UNREACHABLE = auto()
    EMPTY = auto()
    REFUSED = auto()
    OUTDATED = auto()
    """The readings have changed under it, as after an edit of their step or unit."""


@dataclass(frozen=True)
class ServingModel:
    champion: Champion
    cause: Cause | None = None

    @property
    def needs_retrain(self) -> bool:
        """Whether only a retrain can end the trouble."""
        is_alone = self.cause is Cause.REFUSED and self.champion.version is None
        return is_alone or self.cause in (Cause.EMPTY, Cause.OUTDATED)


@dataclass(frozen=True)
class _Answer:
    """What came of asking the registry."""

    champion: Champion | None
    cause: Cause | None = None
    why: str | None = None


@dataclass(frozen=True)
class _Choice:
    """The model that serves, and what it was chosen from."""

    answer: _Answer
    project: Project
    meter: Meter
    serving: ServingModel


class Follower:
    """Threads may share one. One at a time asks the registry; the others go on with the model that they have."""

    def __init__(self) -> None:
        self._answer: _Answer | None = None
        self._asking = threading.Lock()
        self._ask_again = 0.0
        self._refused: tuple[Target, UnfitVersionError, float] | None = None
        self._chosen: _Choice | None = None

    def serving(self, project: Project, meter: Meter) -> ServingModel:
        """The champion under the project's calendar, or else the last good model, or else a baseline.

        Raises:
            NoChampionError: If the project has never had a model.
        """
        answer, last = self._ask(project), self._chosen
        if last and (last.answer is not answer or last.project is not project):
            last = None
        if last is None or last.meter is not meter:
            serving = _choose(answer, project, meter, last.serving if last else None)
            last = self._chosen = _Choice(answer, project, meter, serving)
        return last.serving

    def _ask(self, project: Project) -> _Answer:
        if self._asking.acquire(blocking=self._answer is None):
            try:
                if self._answer is None or time.monotonic() >= self._ask_again:
                    answer = self._ask_registry(project)
                    self._answer = self._answer if answer == self._answer else answer
                    if not sqlite_file(registry_uri(project.home)):
                        pause = _RETRY_SECONDS if answer.cause is Cause.UNREACHABLE else _REMOTE_SECONDS
                        self._ask_again = time.monotonic() + pause
            finally:
                self._asking.release()
        assert self._answer is not None
        return self._answer

    def _ask_registry(self, project: Project) -> _Answer:
        known = self._answer.champion if self._answer else None
        try:
            if target := find_target(project):
                return _Answer(self._take_up(project, target, known))
        except EvoloadError as error:
            cause = Cause.REFUSED if isinstance(error, UnfitVersionError) else Cause.UNREACHABLE
            return _Answer(known or last_good(project), cause, str(error))
        if (kept := known or last_good(project)) is None:
            raise NoChampionError
        why = f"The registry has no champion named {project.settings.name!r}. Run `evoload retrain`."
        return _Answer(kept, Cause.EMPTY, why)

    def _take_up(self, project: Project, target: Target, known: Champion | None) -> Champion:
        """A version that was refused is not fetched and tried again for every request."""
        if self._refused and self._refused[0] == target and time.monotonic() < self._refused[2]:
            raise self._refused[1].with_traceback(None)
        try:
            return take_up(project, target, known)
        except UnfitVersionError as error:
            self._refused = target, error, time.monotonic() + _RETRY_SECONDS
            raise


def _choose(answer: _Answer, project: Project, meter: Meter, unchanged: ServingModel | None) -> ServingModel:
    """`unchanged` is the choice before, if only the readings have moved on since. Its model is loaded already."""
    if (found := answer.champion) is None:
        return ServingModel(_baseline(project, meter, answer.why), answer.cause)
    if why := why_outdated(project, found, meter):
        trouble = f"A baseline serves until the next retrain, in place of version {found.version}: {why}."
        return ServingModel(_baseline(project, meter, trouble), Cause.OUTDATED)
    if unchanged and unchanged.cause is not Cause.OUTDATED:
        return unchanged
    last = answer.why and f"Version {found.version} serves as the last good model. {answer.why}"
    return ServingModel(replace(found, model=with_calendar(found.model, project.settings), trouble=last), answer.cause)


def _baseline(project: Project, meter: Meter, trouble: str | None) -> Champion:
    from evoload.training.fitting import Baseline, fit_model

    model = fit_model(meter, project.settings, start_from=Baseline("no trained model that suits the meter is at hand"))
    return Champion(model, None, trouble=trouble)
