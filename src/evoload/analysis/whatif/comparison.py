"""The answer to a what-if: two forecasts side by side, and how they differ in energy and in peak."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evoload.meter.text import iso_text

CAVEAT = (
    "This shows association, not cause: how the load has gone with these inputs in the past. "
    "Whatever used to change along with them is in the figures too."
)


@dataclass(frozen=True, eq=False)
class WhatIf:
    """What `what_if` returns. Print it for a summary.

    Attributes:
        table: The forecast table under the settings, plus `unchanged` and `difference`, in kW.
        hours: The length of each row's interval.
        timezone: The site's zone.
        settings: Each setting, and how it was read.
        assumed: The inputs that had no values for some of the horizon, and were given earlier ones on both sides.
        warnings: Where a setting takes the model outside what it has seen.
        notes: What else a reader of the figures should know.
    """

    table: pd.DataFrame
    hours: np.ndarray
    timezone: str
    settings: dict[str, str]
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def energy_kwh(self) -> dict[str, float]:
        """`unchanged`, `whatif` and `difference`, over the horizon."""
        return _sides(*(float(self.table[side].to_numpy() @ self.hours) for side in ("unchanged", "forecast")))

    @property
    def peak_kw(self) -> dict[str, float]:
        """`unchanged`, `whatif` and `difference` of each side's highest interval. Their times may differ."""
        return _sides(*(float(self.table[side].max()) for side in ("unchanged", "forecast")))

    def to_dict(self) -> dict[str, Any]:
        """Convert the answer for JSON.

        Returns:
            Plain values, with times on the site's clock.
        """
        stamps = pd.DatetimeIndex(self.table["timestamp"])
        times = iso_text(stamps, self.timezone).tolist()
        peaks = {"unchanged": self.table["unchanged"].argmax(), "whatif": self.table["forecast"].argmax()}
        return {
            "model": self.table["model"].iloc[0],
            "origin": times[0],
            "hours": float(self.hours.sum()),
            "settings": self.settings,
            "energy_kwh": self.energy_kwh,
            "peak_kw": self.peak_kw,
            "peak_at": {side: times[row] for side, row in peaks.items()},
            "assumed": list(self.assumed),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "caveat": CAVEAT,
            "forecast": self.table.assign(timestamp=times).to_dict("records"),
        }

    def __str__(self) -> str:
        local = self.table["timestamp"].dt.tz_convert(self.timezone)
        lines = [f"What if, for the {self.hours.sum():.4g} h from {local.iloc[0].isoformat()}:"]
        lines += [f"  {setting}: {meaning}" for setting, meaning in self.settings.items()]
        if self.assumed:
            lines.append(f"  with earlier values assumed for {', '.join(self.assumed)} on both sides")
        digits = int(np.clip(3 - np.log10(max(self.table["unchanged"].abs().max(), 1e-3)), 0, 3))
        lines += ["", f"{'':12}{'unchanged':>14}{'what if':>14}{'difference':>14}"]
        for label, sides in (("Energy, kWh", self.energy_kwh), ("Peak, kW", self.peak_kw)):
            before, after, gap = sides.values()
            share = f"  ({gap / before:+.1%})" if before > 0 else ""
            lines.append(f"{label:12}{before:14,.{digits}f}{after:14,.{digits}f}{gap:+14,.{digits}f}{share}")
        when = local.dt.strftime("%a %H:%M").to_numpy()
        first, second = (when[self.table[side].argmax()] for side in ("unchanged", "forecast"))
        lines += [f"{'Peak at':12}{first:>14}{second:>14}", ""]
        difference = self.table["difference"].to_numpy()
        for word, sign in (("rise", 1), ("fall", -1)):
            if round(sign * difference[row := (sign * difference).argmax()], digits) > 0:
                lines.append(f"Largest {word}: {difference[row]:+,.{digits}f} kW at {when[row]}")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings), CAVEAT])


def _sides(unchanged: float, whatif: float) -> dict[str, float]:
    return {"unchanged": unchanged, "whatif": whatif, "difference": whatif - unchanged}
