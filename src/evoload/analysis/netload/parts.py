"""What each part is to the net load, and the rules that estimates of them keep."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.analysis.netload.sun import Clock, has_nights
from evoload.core.errors import NotEnoughHistoryError
from evoload.meter.meter import Meter
from evoload.meter.reading.vocabulary import Words

REMAINDER = "remainder"
SOLAR = Words("pv gg", "solar solaire photovolt fotovolt zonne")

_ONE_SIDED_SHARE = 0.97
"""A part has one sign if this share of its energy does. The rest may be a meter's noise, or an inverter's standby."""
_CLEAR_STANDARD_ERRORS = 4
_FEWEST_READINGS = 20


@dataclass(frozen=True, eq=False)
class Submetered:
    """A net load and its metered parts, in kW on one grid. Each part has the sign that it was metered with."""

    meter: Meter
    parts: pd.DataFrame
    column: str | None = None
    """The net load's name in its file."""
    reading: dict[str, Any] = field(default_factory=dict)
    """The reading options that were given."""

    @property
    def clock(self) -> Clock:
        return Clock(self.meter.load.index, self.meter.step, self.meter.timezone)

    def between(self, start: int, end: int | None = None) -> "Submetered":
        """The intervals from position `start` up to `end`."""
        return replace(self, meter=self.meter.between(start, end), parts=self.parts.iloc[start:end])


class LoadPart(BaseModel, frozen=True):
    name: str
    sign: Literal[-1, 1]
    """The net load is the remainder plus each part times its sign."""
    side: Literal[-1, 0, 1]
    """The sign of its own readings; 0 where they have both, as a battery's do."""
    solar: bool
    size: float
    """The root mean square of its readings, in kW."""
    clear: bool = True
    """Whether the net load was seen to move with it."""

    def describe(self) -> str:
        metered = {1: "positive", -1: "negative", 0: "of either sign"}[self.side]
        text = f"{self.name!r} is {metered}, and is {'added to' if self.sign > 0 else 'taken from'} the net load"
        text += "; it is solar output, so zero at night." if self.solar else "."
        return text if self.clear else f"{text} The net load hardly moves with it: check that it is behind this meter."


def slopes(net: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By how much the net load changes with each part from one step to the next, and whether that is beyond chance."""
    changes = np.diff(np.column_stack([net, parts]), axis=0)
    changes = changes[np.isfinite(changes).all(axis=1)]
    if len(changes) < _FEWEST_READINGS + parts.shape[1]:
        raise NotEnoughHistoryError("The net load and its parts have too few readings in common. Add more history.")
    y, x = changes[:, 0], changes[:, 1:]
    inverse = np.linalg.pinv(x.T @ x, rcond=1e-13)
    found = inverse @ (x.T @ y)
    errors = np.sqrt(np.abs(np.diag(inverse)) * np.mean((y - x @ found) ** 2))
    return found, np.abs(found) > _CLEAR_STANDARD_ERRORS * errors


def find_parts(data: Submetered) -> tuple[LoadPart, ...]:
    """Each part's signs, and whether it is solar: by the readings where they tell, and otherwise by its name."""
    found, clear = slopes(data.meter.load.to_numpy(), data.parts.to_numpy())
    parts, clock = [], data.clock
    for name, slope, sure in zip(data.parts, found, clear & (np.abs(found) > 0.25), strict=True):
        values = data.parts[name].to_numpy()
        balance = np.nansum(values) / (np.nansum(np.abs(values)) or 1)
        side = 0 if 0 < abs(balance) < 2 * _ONE_SIDED_SHARE - 1 else -1 if balance < 0 else 1
        sign = np.sign(slope) if sure else (side or 1) * (-1 if SOLAR(name) else 1)
        solar = bool(side and (sign * side < 0 or SOLAR(name)) and has_nights(values, clock))
        size = float(np.sqrt(np.nanmean(values**2)))
        described = {"name": name, "sign": int(sign), "side": side, "solar": solar, "size": size, "clear": bool(sure)}
        parts.append(LoadPart.model_validate(described))
    return tuple(parts)


Rest = Literal["none", "load", "any"]
"""What the parts leave of the net load: nothing, a load that is never negative, or anything."""


def find_rest(data: Submetered, parts: Sequence[LoadPart]) -> Rest:
    net = data.meter.load.to_numpy()
    rest, size = net - data.parts.to_numpy() @ [part.sign for part in parts], np.nanmean(np.abs(net))
    if np.nanmean(np.abs(rest)) < 0.005 * size and not all(part.solar for part in parts):
        return "none"
    return "load" if np.nanmean(np.maximum(-rest, 0)) < 0.005 * size else "any"


def balancing(parts: Sequence[LoadPart], rest: Rest) -> int | None:
    """Where the parts leave nothing, the largest that is not solar needs no learner: it is what the others leave."""
    others = [at for at, part in enumerate(parts) if not part.solar]
    return max(others, key=lambda at: parts[at].size) if rest == "none" else None


def reconcile(net: np.ndarray, raw: np.ndarray, parts: Sequence[LoadPart], rest: Rest, day: np.ndarray) -> np.ndarray:
    """Correct `raw` estimates so that they keep their signs, solar is zero at night, and all add up to the net load.

    The result has a column for each part, and a last one for the remainder.
    """
    signs, sides = np.array([part.sign for part in parts]), np.array([part.side for part in parts])
    solar, last = np.array([part.solar for part in parts]), balancing(parts, rest)
    shares = signs * np.where((raw * sides < 0) | (solar & ~day[:, None]), 0.0, raw)
    if last is not None:
        shares[:, last] = 0
    if rest == "load" or (last is not None and signs[last] * sides[last] > 0):
        loads, sources = signs * sides > 0, solar & (signs * sides < 0)
        if sources.any():  # what is exported in daylight was generated
            sizes = sources * np.array([part.size for part in parts])
            shares -= (day * np.maximum(shares[:, ~loads].sum(axis=1) - net, 0))[:, None] * sizes / sizes.sum()
        room, used = np.maximum(net - shares[:, ~loads].sum(axis=1), 0), shares[:, loads].sum(axis=1)
        shares[:, loads] *= np.divide(room, used, out=np.ones(len(net)), where=used > room)[:, None]
    if last is not None:
        left = net - shares.sum(axis=1)
        shares[:, last] = np.where(left * signs[last] * sides[last] < 0, 0, left)
    shares = np.where(np.isnan(net)[:, None], np.nan, shares.round(6))
    return np.column_stack([signs * shares, (net - shares.sum(axis=1)).round(12)]) + 0.0
