"""The ingest and validate stages."""

import json
from dataclasses import asdict

from evoload.core.files import write_text
from evoload.core.wording import counted
from evoload.meter.meter import Meter
from evoload.meter.quality import summarise_flags
from evoload.meter.store import load_meter, load_table, save_meter
from evoload.meter.validation import raise_on_failure, validate
from evoload.project.data.reading import read_with
from evoload.project.layout import Project


def ingest(project: Project) -> Meter:
    """Only data/raw is read, since DVC takes the result to follow from that folder."""
    meter = read_with(project)
    save_meter(meter, project.prepared)
    return meter


def check(project: Project) -> str:
    """The result is written even where it is a failure, which is raised in full. Returns a line about any other."""
    checks = validate(load_table(project.prepared), project.root / "expectations", project.reports / "data_docs")
    result = {"success": all(c.passed or not c.critical for c in checks), "checks": [asdict(c) for c in checks]}
    findings = summarise_flags(load_meter(project.prepared))
    result["quality"] = [asdict(finding) for finding in findings]
    write_text(project.reports / "validation.json", json.dumps(result, indent=1))
    raise_on_failure(checks)
    met = sum(each.passed for each in checks)
    line = f"{met} of {len(checks)} expectations met"
    if set_aside := sum(each.intervals for each in findings if each.kind != "gap"):
        line += f", {counted(set_aside, 'reading')} set aside"
    return line if met == len(checks) else f"{line}; the warnings are in reports/data_docs/index.html"
