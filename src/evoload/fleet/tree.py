"""Which total each meter, and each lower total, belongs to."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from evoload.core.errors import SettingsError
from evoload.core.wording import listed

TOP = "total"
MOST_METERS, MOST_TOTALS = 20_000, 1_000
"""Reconciling holds the errors of all meters in memory, and a weight for each meter and total."""


@dataclass(frozen=True)
class MeterTree:
    above: Mapping[str, tuple[str, ...]]
    """For each meter, the totals that it counts in: its parent first, and TOP last."""

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """For each total, all the meters under it. TOP comes first."""
        found: dict[str, list[str]] = {}
        for meter, totals in self.above.items():
            for total in reversed(totals):
                found.setdefault(total, []).append(meter)
        return found

    def of(self, meters: Collection[str]) -> "MeterTree":
        """Only these meters, and the totals that have any of them."""
        return MeterTree({meter: totals for meter, totals in self.above.items() if meter in meters})


def totals_above(meter: str, parents: Mapping[str, str], meters: Collection[str]) -> tuple[str, ...]:
    """A meter's parent, that one's parent, and so on up to TOP. What has no parent belongs to TOP.

    Raises:
        SettingsError: If that goes round in a circle, or a name is both a meter's and a total's.
    """
    if meter.casefold() == TOP:
        raise SettingsError(f"{meter!r} is the name of the sum of all meters. Leave that meter out, or rename it.")
    chain = [meter]
    while (parent := parents.get(chain[-1], TOP)).casefold() != TOP:
        if parent in chain:
            raise SettingsError(f"The parents go round in a circle: {listed([*chain, parent])}. Correct one of them.")
        if parent in meters:
            raise SettingsError(
                f"{parent!r} is a meter, and also the parent of {chain[-1]!r}, whose load would then count twice. A "
                "parent is the sum of what belongs to it: give it a name of its own, or leave that meter out."
            )
        chain.append(parent)
    return (*chain[1:], TOP)


def check_size(meters: int, totals: Iterable[str] = ()) -> None:
    for count, most, noun in ((meters, MOST_METERS, "meters"), (len(set(totals)), MOST_TOTALS, "totals")):
        if count > most:
            raise SettingsError(f"A fleet has up to {most:,} {noun}, and this one has {count:,}. Divide it in several.")
