"""What an evolved input can be, as data, and in plain words. values.py works its values out."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from evoload.core.durations import HOUR
from evoload.core.wording import counted
from evoload.features.calendar import WEEKDAYS

Shape = Literal["level", "change", "above", "below"]
Rule = Literal["working day", "day", "first working days", "last working days", "last days", "weekday", "quarter's end"]


class InputTerm(BaseModel, frozen=True):
    """An input known ahead, or a sensor: its mean over `span` steps, which end `delay` steps earlier."""

    kind: Literal["reading"] = "reading"
    name: str
    delay: int = 0
    span: int = 1
    shape: Shape = "level"
    """`change` is from the span before. `above` and `below` are how far it is past the threshold."""
    threshold: float = 0.0

    def in_words(self, step: timedelta) -> str:
        said = f"`{self.name}`" if self.span == 1 else f"the mean of `{self.name}` over {_time(self.span * step)}"
        if self.shape == "change":
            said = f"the change in {said}"
        elif self.shape != "level":
            said = f"how far {said} is {self.shape} {self.threshold:.3g}"
        return f"{said}, {_time(self.delay * step)} earlier" if self.delay else said


class SunHeight(BaseModel, frozen=True):
    """The sine of its height, or 0 at night. The site's place is not known, so that is evolved too."""

    kind: Literal["sun"] = "sun"
    latitude: float
    noon: float
    """In hours of UTC."""

    def in_words(self, step: timedelta) -> str:
        return f"the sun's height at {abs(self.latitude):g}°{'N' if self.latitude > 0 else 'S'}"


class DayOfMonth(BaseModel, frozen=True):
    """1 on the days of a rule. A negative `number` counts from the month's end."""

    kind: Literal["day of month"] = "day of month"
    rule: Rule
    number: int
    weekday: int = 0

    def in_words(self, step: timedelta) -> str:
        if self.rule == "quarter's end":
            return f"the last {_days(self.number, 'working day')} of each quarter"
        if self.rule.endswith("days"):
            end, _, what = self.rule.removesuffix("s").partition(" ")
            return f"the {end} {_days(self.number, what)} of each month"
        what = WEEKDAYS[self.weekday] if self.rule == "weekday" else self.rule
        return f"the {_ordinal(self.number)} {what} of each month"


class Cycle(BaseModel, frozen=True):
    """A load that repeats after so many hours on the site's clock, which are counted from 1970."""

    kind: Literal["cycle"] = "cycle"
    hours: int
    profile: tuple[float, ...] = ()
    """In kW, for each of those hours."""

    def in_words(self, step: timedelta) -> str:
        return f"the load repeats every {_time(self.hours * HOUR)}"


class Hours(BaseModel, frozen=True):
    """1 for so many hours of each day."""

    kind: Literal["hours"] = "hours"
    first: int
    count: int

    def in_words(self, step: timedelta) -> str:
        return f"from {self.first:02}:00 to {(self.first + self.count) % 24:02}:00"


class KindOfDay(BaseModel, frozen=True):
    kind: Literal["kind of day"] = "kind of day"
    is_working: bool

    def in_words(self, step: timedelta) -> str:
        return "on working days" if self.is_working else "on days off"


Term = Annotated[InputTerm | SunHeight | DayOfMonth | Cycle | Hours | KindOfDay, Field(discriminator="kind")]


class EvolvedInput(BaseModel, frozen=True):
    """It adds `weight` times the product of its terms, less `center`, to the load in kW."""

    terms: tuple[Term, ...]
    weight: float = 1.0
    center: float = 0.0
    gain: float = 0.0
    """The share by which it lowered the RMSE on validation."""

    def in_words(self, step: timedelta) -> str:
        first, *others = self.terms
        joined = (f"{'' if isinstance(each, Hours | KindOfDay) else 'times '}{each.in_words(step)}" for each in others)
        return ", ".join([first.in_words(step), *joined])


def _time(duration: timedelta) -> str:
    minutes = round(duration.total_seconds() / 60)
    size, unit = next(each for each in ((1440, "day"), (60, "hour"), (1, "minute")) if minutes % each[0] == 0)
    return counted(minutes // size, unit)


def _days(count: int, what: str) -> str:
    return what if count == 1 else f"{count} {what}s"


def _ordinal(number: int) -> str:
    size = abs(number)
    said = f"{size}{'th' if 10 < size < 14 else {1: 'st', 2: 'nd', 3: 'rd'}.get(size % 10, 'th')}"
    return said if number > 0 else "last" if size == 1 else f"{said} last"
