"""The settings of a what-if, such as `temperature+=5`, and what each is taken to mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from evoload.core.config.settings import ForecastSettings
from evoload.core.errors import SettingsError
from evoload.core.wording import listed
from evoload.meter.meter import Meter
from evoload.meter.reading.vocabulary import WEATHER

CLOSED = "closed"
_CLOSED_NAMES = (CLOSED, "closure", "closures")
_SETTING = re.compile(r"\s*([^=]*?[^=\s])\s*([+-]?)=\s*(\S.*?)\s*")
_VALUE = re.compile(r"([+-]?)(\d{1,12}\.?\d*|\.\d+)\s*°?\s*([CFK]?)", re.IGNORECASE)
_SWITCH = dict.fromkeys(("on", "true", "yes"), "1") | dict.fromkeys(("off", "false", "no"), "0")
_SCALES = {"C": (1.0, 0.0), "F": (1.8, 32.0), "K": (1.0, 273.15)}
"""For each scale, its degrees in one °C, and its value at 0 °C."""
_CONVERTED = re.compile(r"""['"](.+)['"] (?:is converted from|gives no unit, and is taken as) °([FK])""")
_COLDEST, _HOTTEST = -70.0, 60.0


@dataclass(frozen=True)
class Change:
    """An input set to `amount`, or moved by it. The amount is in the meter's own terms: °C for a temperature."""

    setting: str
    name: str
    amount: float
    relative: bool
    scale: str | None
    """The scale that the user's number is on, if the input is a temperature."""

    def apply(self, values: np.ndarray) -> np.ndarray:
        return values + self.amount if self.relative else np.full_like(values, self.amount)

    def shown(self, value: float, relative: bool = False) -> str:
        """A value of this input, on the user's scale."""
        if self.scale is None:
            return f"{value:.6g}"
        size, zero = _SCALES[self.scale]
        return f"{round(value * size + zero * (not relative), 2):g} {'K' if self.scale == 'K' else '°' + self.scale}"

    def describe(self) -> str:
        size = abs(self.amount) if self.relative else self.amount
        amount = self.shown(size, self.relative)
        if self.scale != "C":
            amount += f" ({round(size, 2):g} °C)" if self.scale else " (in the unit of its column)"
        if self.relative:
            return f"{self.name} is {amount} {'lower' if self.amount < 0 else 'higher'}"
        written = self.setting.partition("=")[2].strip()
        hint = f" (to lower it by that much, write {self.name}-={written[1:]})" if written.startswith("-") else ""
        return f"{self.name} is held at {amount}{hint}"


@dataclass(frozen=True)
class Closure:
    setting: str
    days: tuple[date, ...]


def read_settings(settings: Sequence[str], meter: Meter, inputs: Sequence[str]) -> list[Change | Closure]:
    """`inputs` are the names that the model has."""
    if not settings:
        raise SettingsError("Nothing is changed. Give a setting, such as --set temperature+=5.")
    found = [_read(setting, meter, inputs) for setting in settings]
    names = [each.name for each in found if isinstance(each, Change)]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise SettingsError(f"{listed(twice)} is set more than once. Give each input one setting.")
    return found


def _read(setting: str, meter: Meter, inputs: Sequence[str]) -> Change | Closure:
    if not (parts := _SETTING.fullmatch(setting)):
        raise SettingsError(f"{setting!r} is no setting. Write NAME=VALUE, NAME+=AMOUNT or NAME-=AMOUNT.")
    given, operator, value = parts.groups()
    names = [given] if given in inputs else [name for name in inputs if name.casefold() == given.casefold()]
    names = names or [kind for kind in _renamed_to(given, meter) if kind in inputs]
    is_date = bool(re.match(r"\d{4}-\d", value))  # a column may be called `closed` too
    if given.casefold() in _CLOSED_NAMES and (is_date or not names):
        try:
            days = () if operator else ForecastSettings.parse({"closures": value}).closures
        except SettingsError:
            days = ()
        if not days:
            raise SettingsError(f"{setting!r} names no day. Write closed=2024-08-15, or closed=2024-12-23..2024-12-27.")
        return Closure(setting, days)
    if len(names) != 1:
        have = f"{listed(inputs, 60)} and {CLOSED}=DATE" if inputs else f"only {CLOSED}=DATE"
        raise SettingsError(
            f"The model has no input {given!r}. It has {have}. "
            "To add one, fit a model with --weather, --known-ahead or --sensors."
        )
    return _change(setting, names[0], operator, value, _file_scale(meter, names[0]))


def _renamed_to(heading: str, meter: Meter) -> list[str]:
    """The reader gives a weather column the name of its kind, while the user knows it by its heading."""
    was_read = any(note.casefold().startswith(f"{heading!r} is an input".casefold()) for note in meter.notes)
    kept = {name.casefold() for name in (*meter.known_ahead.columns, *meter.sensors.columns)}
    return [kind for kind, test in WEATHER.items() if was_read and heading.casefold() not in kept and test(heading)]


def _change(setting: str, name: str, operator: str, value: str, scale: str | None) -> Change:
    number = _VALUE.fullmatch(_SWITCH.get(value.casefold(), value))
    if not number or (number[3] and scale is None):
        wanted = "a number, with C or F after it if you like" if scale else "a plain number, in the unit of its column"
        raise SettingsError(f"{setting!r}: {name} takes {wanted}.")
    relative = bool(operator) or number[1] == "+"
    amount = float(number[1] + number[2]) * (-1 if operator == "-" else 1)
    if scale is None:
        return Change(setting, name, amount, relative, None)
    scale = number[3].upper() or scale
    size, zero = _SCALES[scale]
    change = Change(setting, name, (amount - zero * (not relative)) / size, relative, scale)
    if not relative and not _COLDEST < change.amount < _HOTTEST:
        raise SettingsError(
            f"{setting!r} is read as {change.shown(change.amount)}, and temperatures lie between "
            f"{change.shown(_COLDEST)} and {change.shown(_HOTTEST)}. Put the scale after the number: 30C or 86F."
        )
    return change


def _file_scale(meter: Meter, name: str) -> str | None:
    """The scale that the file gave a temperature in, by the reader's notes. None for any other input."""
    if not WEATHER["temperature"](name):
        return None
    scales = {found[1]: found[2] for note in meter.notes if (found := _CONVERTED.search(note))}
    if name == "temperature":  # the one input that does not keep its heading
        others = {*meter.known_ahead.columns, *meter.sensors.columns} - {name}
        return next((scale for heading, scale in scales.items() if heading not in others), "C")
    return scales.get(name, "C")
