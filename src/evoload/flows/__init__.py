"""The Prefect flows, which a project's one-line files in flows/ import.

Public: `search.search`, `train.train`, `forecast.forecast`, `monitor.monitor`, `retrain.retrain`, `backup.backup` and
`fleet.fleet`. Their source is the repository's top-level flows/, which the wheel copies into this package.
Read train.py first.
"""

from pathlib import Path

FOLDER = Path(__file__).parent
"""Where the flows' files are."""

if not (FOLDER / "train.py").exists():  # this is a checkout, and not an installed wheel
    FOLDER = FOLDER.parents[2] / "flows"
    __path__.append(str(FOLDER))
