"""The screen's flags, summed up by their kind."""

from dataclasses import dataclass

import numpy as np

from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD, KINDS


@dataclass(frozen=True)
class Finding:
    """All the readings with one flag."""

    kind: str
    intervals: int
    stretches: int
    longest_start: str
    longest_intervals: int

    def describe(self) -> str:
        what = {
            "gap": "missing",
            "dead": "with no load for too long (a dead meter)",
            "stuck": "stuck at one value",
            "zero": "zero where the load never is",
            "spike": "far from anything that the site has done",
        }[self.kind]
        return f"{self.intervals:,} {what}; longest {self.longest_intervals:,}, from {self.longest_start}"


def summarise_flags(meter: Meter) -> list[Finding]:
    flags = meter.flags
    starts = np.flatnonzero(np.diff(flags, prepend=-1))
    lengths = np.diff(starts, append=len(flags))
    findings = []
    for flag in np.unique(flags[flags != GOOD]):
        own = flags[starts] == flag
        first = meter.load.index[starts[own][lengths[own].argmax()]].tz_convert(meter.timezone).isoformat()
        findings.append(Finding(KINDS[flag], int(lengths[own].sum()), int(own.sum()), first, int(lengths[own].max())))
    return findings
