"""The quantile levels that forecasts come with. No other module names a level."""

from collections.abc import Iterable


def column_of(level: float) -> str:
    """A level's column in a table: `q05` for 0.05, and `q97.5` for 0.975."""
    return f"q{round(100 * level, 6):02g}"


def bands_of(levels: Iterable[float]) -> dict[str, tuple[str, str]]:
    """The columns of each central interval that the levels enclose, by its coverage in percent. Narrowest first."""
    columns = {column_of(level): level for level in levels}
    lower = [
        level for level in sorted(columns.values(), reverse=True) if level < 0.5 and column_of(1 - level) in columns
    ]
    return {f"{100 - 200 * level:.6g}": (column_of(level), column_of(1 - level)) for level in lower}


LEVELS = {column_of(level): level for level in (0.05, 0.10, 0.90, 0.95)}
"""By their columns. A saved model's calibration has a quantile for each, in this order."""
BANDS = bands_of(LEVELS.values())
NARROWEST, *_, WIDEST = BANDS
