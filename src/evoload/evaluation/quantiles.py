"""The quantile levels of a forecast table, and their columns."""

from collections.abc import Iterable

from evoload.core.errors import SettingsError

_MOST_LEVELS = 999


def column_of(level: float) -> str:
    """A level's column in a table: `q05` for 0.05, and `q97.5` for 0.975."""
    return f"q{round(100 * level, 6):02.8g}"


def checked_levels(asked: Iterable[float] | str | float | None) -> dict[str, float]:
    """Levels by their columns, lowest first, from numbers or from text such as `0.1,0.9`. None gives `LEVELS`."""
    if asked is None:
        return LEVELS
    items = asked.split(",") if isinstance(asked, str) else asked if isinstance(asked, Iterable) else [asked]
    try:
        levels = sorted({round(float(item), 8) for item in items})
    except (TypeError, ValueError):
        levels = []
    if not 0 < len(levels) <= _MOST_LEVELS or not all(1e-6 <= level <= 1 - 1e-6 for level in levels):
        raise SettingsError(
            f"quantiles: give 1 to {_MOST_LEVELS} levels above 0 and below 1, with commas between, such as 0.1,0.5,0.9."
        )
    return {column_of(level): level for level in levels}


def bands_of(levels: Iterable[float]) -> dict[str, tuple[str, str]]:
    """The columns of each central interval that the levels enclose, by its coverage in percent. Narrowest first."""
    columns = {column_of(level): level for level in levels}
    lower = [
        level for level in sorted(columns.values(), reverse=True) if level < 0.5 and column_of(1 - level) in columns
    ]
    return {f"{100 - 200 * level:.6g}": (column_of(level), column_of(1 - level)) for level in lower}


LEVELS = {column_of(level): level for level in (0.05, 0.10, 0.90, 0.95)}
"""Those of the default table, by their columns."""
BANDS = bands_of(LEVELS.values())
NARROWEST, *_, WIDEST = BANDS
