"""A project without git, DVC or a model, and what is posted to one."""

import pandas as pd
import yaml
from fastapi.testclient import TestClient
from support import METER, write_meter

from evoload.app.server.app import create_app
from evoload.core.config.settings import FORMAT_VERSION
from evoload.meter.meter import Meter
from evoload.project.layout import Project


def plain_project(root, meter=METER, version=FORMAT_VERSION, **data):
    write_meter(meter, root / "data/raw/000001_meter.csv")
    params = {"version": version, "data": {"timezone": "Europe/London"} | data}
    (root / "params.yaml").write_text(yaml.safe_dump(params))
    (root / "dvc.yaml").write_text("stages: {}")
    return Project(root)


def service(project):
    return TestClient(create_app(project), base_url="http://127.0.0.1:8000")


def as_json(rows, factor=1):
    return [{"timestamp": stamp.isoformat(), "load_kw": factor * value} for stamp, value in rows]


def as_file(rows, path):
    return write_meter(Meter(pd.Series(dict(rows)), METER.step), path)
