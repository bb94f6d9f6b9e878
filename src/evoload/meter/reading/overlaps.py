"""A file must not be a steady multiple of what another gives for the same times.

A project's numbered files have passed the gate, or were checked when it was made, so they raise no question.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from evoload.core.config.reading import MULTIPLE
from evoload.meter.gate import steady_factor
from evoload.meter.meter import Meter
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import NUMBERED, POSTED_NAME, Download, unnumbered
from evoload.meter.reading.questions import Question


@dataclass
class OverlapCheck:
    """Loads are arrays on one grid."""

    as_meter: Callable[[np.ndarray], Meter]
    context: Context
    _loose: list[tuple[Download, np.ndarray, np.ndarray]] = field(default_factory=list)
    """Each file without a number, and the places and values of its readings."""
    _numbered: np.ndarray | None = None
    """The load of the numbered files, without those that may have replaced readings at the gate."""

    def add(self, download: Download, older: np.ndarray, newer: np.ndarray) -> None:
        """Check a file against the load of those before it."""
        if not NUMBERED.match(download.name):
            self._doubt(download, self._factor(older, newer))
            places = np.flatnonzero(~np.isnan(newer))
            self._loose.append((download, places, newer[places]))
        elif self._loose and unnumbered(download.name) != POSTED_NAME and MULTIPLE not in download.options.accept:
            self._numbered = newer if self._numbered is None else np.where(np.isnan(newer), self._numbered, newer)

    def finish(self, load: np.ndarray) -> None:
        """A file that was put into a project by hand lies under the numbered ones, and may run on past them."""
        if self._numbered is None:
            return
        for download, places, values in self._loose:
            own = np.full(len(load), np.nan)
            own[places] = values
            if self._factor(self._numbered, own) is not None:
                self._doubt(download, self._factor(load, own))

    def _factor(self, held: np.ndarray, new: np.ndarray) -> float | None:
        """A suspect reading may always be corrected."""
        is_shared = ~np.isnan(held) & ~np.isnan(new)
        if np.allclose(held[is_shared], new[is_shared]):
            return None
        meter, other = self.as_meter(held), self.as_meter(new).load[is_shared]
        if steady_factor(meter.load[is_shared], other) is None:
            return None
        return steady_factor(meter.load.where(meter.screening.is_beyond_doubt)[is_shared], other)

    def _doubt(self, download: Download, factor: float | None) -> None:
        if factor is None:
            return
        text = (
            f"CHECK: its readings are {factor:.4g} times what another file gives for the same times. Check the unit "
            "and the sign. One file's unit goes in FILE.options.json beside it, or in a fleet's settings under "
            f"data.per_file.METER.per_file.FILE. If the readings are right, pass --accept {MULTIPLE}."
        )
        answer = {"accept": [*self.context.options.accept, MULTIPLE]}
        found = self.context.accepted if MULTIPLE in download.options.accept else self.context.questions
        found.append(Question(MULTIPLE, text, download.name, answer, {"accept": [MULTIPLE]}))
