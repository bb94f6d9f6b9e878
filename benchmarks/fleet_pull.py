"""The memory of a fleet's coordinator when its meters come from one query, at 36 and at 360 meters.

Each meter has half a year of a building's readings, in SQLite. The model is `ridge`, as the coordinator fits none.
"""

import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import yaml
from common import finish, log, watch_command
from sites import load_sites

HOURS = 26 * 7 * 24
QUERY = "select meter, t as timestamp, kw as load_kw from readings where t >= :since"


def measure(copies: int, folder: Path) -> dict[str, float]:
    sites = load_sites()
    stamps = sites[0].meter.load.index[:HOURS].map(str)
    with closing(sqlite3.connect(folder / "meters.db")) as database, database:
        database.execute("CREATE TABLE readings (meter, t, kw)")
        for copy in range(copies):
            for site in sites:
                values = (site.meter.load.iloc[:HOURS] * (1 + copy / 10)).round(3)
                rows = ((f"{site.name}-{copy}", *row) for row in zip(stamps, values, strict=True))
                database.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)
    source = {"kind": "sql", "url": "sqlite:///meters.db", "query": QUERY}
    settings = {"sources": {"readings": source}, "model": {"name": "ridge", "rows": 2000}, "train": {"rows": 2000}}
    (folder / "params.yaml").write_text(yaml.safe_dump(settings))
    flags = ["--out", str(folder / "out"), "--params", str(folder / "params.yaml"), "--timezone", "UTC"]
    found = watch_command([sys.executable, "-m", "evoload", "fleet", *flags])
    log(f"{copies * len(sites)} meters: {found}")
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as ten:
        small, large = measure(1, Path(one)), measure(10, Path(ten))
    finish({"36": small, "360": large, "coordinator_ratio": large["own_mb"] / small["own_mb"]})


if __name__ == "__main__":
    main()
