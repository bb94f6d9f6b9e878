"""The ingest and validate stages."""

import json
from dataclasses import asdict

from evoload.files import write_text
from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter
from evoload.meter.store import load_table, save_meter
from evoload.meter.validation import Check, raise_on_failure, validate
from evoload.project.layout import Project


def read_raw(project: Project) -> Meter:
    """The readings as they stand in data/raw now."""
    return read_meter(project.raw, **project.settings.data.model_dump())


def ingest(project: Project) -> Meter:
    meter = read_raw(project)
    save_meter(meter, project.prepared)
    return meter


def check(project: Project) -> list[Check]:
    """The result is written even where it is a failure."""
    checks = validate(load_table(project.prepared), project.root / "expectations")
    result = {"success": all(c.passed or not c.critical for c in checks), "checks": [asdict(c) for c in checks]}
    write_text(project.reports / "validation.json", json.dumps(result, indent=1))
    raise_on_failure(checks)
    return checks
