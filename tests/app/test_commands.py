"""Help, inspect, forecast FILE, init and add, as a user calls them."""

import json
import shlex
import shutil
import sys
import zipfile

import pandas as pd
import pytest
import yaml
from support import ROOT, call, invoke, office, with_load, write_meter
from typer.main import get_command
from typer.testing import CliRunner

from evoload.app.cli.main import app
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError
from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.pipeline.create import with_choices

METER = office(12)
PROGRAM = get_command(app)


def test_inspect(meter_file, tmp_path):
    file = meter_file("Zeit;kWh", "20.07.2024 00:00;1,5", "20.07.2024 00:30;", "20.07.2024 01:00;2")
    done = invoke("inspect", file, "--timezone", "Europe/Berlin", "--json", "--out", tmp_path / "out.csv")
    facts = json.loads(done.stdout)
    assert [facts[key] for key in ("step_seconds", "readings", "missing", "energy_kwh")] == [1800, 2, 1, 3.5]
    assert (facts["start"], facts["end"]) == ("2024-07-20T00:00:00+02:00", "2024-07-20T01:30:00+02:00")
    assert (tmp_path / "out.csv").read_text().splitlines()[:2] == ["timestamp,load_kw", "2024-07-20T00:00:00+02:00,3"]
    assert "Choose another name" in invoke("inspect", file, "--out", file, status=2).stderr


def test_forecast_from_a_file_needs_no_project_and_leaves_nothing_behind(tmp_path):
    write_meter(METER, tmp_path / "<script>alert(1).csv")
    done = invoke("forecast", "<script>alert(1).csv", "--horizon", "6h", "--report", "r.html", cwd=tmp_path)
    assert len(done.stdout.splitlines()) == 7 and "baseline serves" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"<script>alert(1).csv", "r.html"}
    assert "<script>alert(1)" not in (tmp_path / "r.html").read_text()
    assert "evoload init" in invoke("forecast", cwd=tmp_path, status=2).stderr


@pytest.mark.slow
def test_the_table_the_paths_and_the_peak_of_a_file_are_views_of_one_forecast(tmp_path):
    file = write_meter(METER, tmp_path / "meter.csv")

    def rows(key, *words):
        return pd.DataFrame(json.loads(invoke(*words, file, "--json").stdout)[key])

    table = rows("forecast", "forecast")
    paths = rows("paths", "forecast", "--paths", 2000).set_index("timestamp")
    (peak,) = rows("peaks", "peak", "--per", "horizon").itertuples()
    assert list(paths.index) == list(table["timestamp"]) and list(paths.columns[[0, -1]]) == ["path_1", "path_2000"]
    assert peak.energy == pytest.approx(table["forecast"].sum())
    assert peak.q50 == pytest.approx(paths.max().median(), rel=0.03)


def commands(command=PROGRAM, words=()):
    """The program and each command below it, by the words that call it."""
    below = [each for each in getattr(command, "commands", {}).items() if not each[1].hidden]
    return {words: command} | {
        key: value for name, each in below for key, value in commands(each, (*words, name)).items()
    }


def test_help_imports_no_heavy_library():
    script = """if True:
        import sys
        before = set(sys.modules)
        from typer.main import get_command
        from evoload.app.cli.main import app
        program = get_command(app)
        program(["--help"], standalone_mode=False)
        print(*{name.partition(".")[0] for name in set(sys.modules) - before}, file=sys.stderr)
    """
    done = call(sys.executable, "-c", script)
    assert "Usage: " in done.stdout and not {"numpy", "pandas", "prefect", "mlflow"} & set(done.stderr.split())


@pytest.mark.parametrize("words", [words for words in commands() if words != ("split",)], ids=" ".join)
def test_help_fits_a_terminal_and_its_examples_parse(words, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    PROGRAM([*words, "--help"], prog_name="evoload", standalone_mode=False)
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80 and "…" not in text  # Typer would cut a flag short
    shown = [line.strip() for line in text.splitlines()]
    for example in commands()[words].help.split("\nExamples:\n\n")[1].splitlines():
        assert example.strip() in shown
        program, *rest = shlex.split(example)
        rest = rest[2:] if rest[0] == "-C" else rest
        called = max((key for key in commands() if key == tuple(rest[: len(key)])), key=len)
        assert program == "evoload" and called
        commands()[called].make_context(called[-1], rest[len(called) :])


def test_slips_of_the_hand_are_understood(tmp_path):
    assert "Usage: evoload run" in call("evoload", "help", "run").stdout
    assert "-C nowhere: there is no such" in call("evoload", "run", "-C", "nowhere", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--horizon", "24"], "--horizon: '24' is not a duration"),
        (["--weather-timezone", "Denver"], "--weather-timezone: 'Denver' is not a time zone"),
        (["--model", "prophet"], "--model: 'prophet' is not a model"),
        (["--paths", "5", "--quantiles", "0.5"], "--paths gives paths in place of the table"),
        (["--out", "meter.csv/forecast.csv"], "Cannot write meter.csv/forecast.csv"),
        (["--report", "meter.csv/deep/report.html"], "Cannot write meter.csv/deep/report.html"),
    ],
)
def test_a_bad_flag_is_named_before_the_file_is_read(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "meter.csv").write_text("no readings here")
    error = CliRunner().invoke(app, ["forecast", "meter.csv", *flags]).exception
    assert isinstance(error, EvoloadError) and str(error).startswith(message)


def test_a_project_that_has_never_run_says_so_without_building_a_registry(tmp_path):
    for name in ("params.yaml", "dvc.yaml"):
        shutil.copy(ROOT / name, tmp_path)

    def evoload(*words):
        return CliRunner().invoke(app, ["-C", str(tmp_path), *words])

    assert evoload("models", "--json").stdout == "[]\n"
    assert all("`evoload run`" in str(evoload(*words).exception) for words in (["rollback"], ["promote", "1"]))
    assert "only goes with --out" in str(evoload("ledger", "--since", "2024-01-01").exception)
    assert not (tmp_path / ".evoload").exists()


def test_a_fleets_folder_refuses_a_projects_pipeline(tmp_path):
    (tmp_path / ".evoload").mkdir()
    (tmp_path / ".evoload" / "fleet.json").write_text("{}")
    assert str(CliRunner().invoke(app, ["-C", str(tmp_path), "run"]).exception).endswith("run `evoload retrain`.")


def test_init_sets_each_key_in_its_own_block_and_keeps_the_comments():
    template = (ROOT / "params.yaml").read_text()
    chosen = Settings.parse(
        {
            "site_id": "0123456789e1",
            "data": {"column": "on", "sensors": "a: b,12:30"},
            "forecast": {"country": "NO", "closures": "2024-05-01"},
            "model": {"name": "svr", "rows": 500},
            "sources": {"readings": {"kind": "sql", "url": "sqlite:///m.db", "query": "select t, kw\nfrom m # all"}},
        }
    )
    params = with_choices(template, chosen, chosen.site_id)
    assert Settings.parse(yaml.safe_load(params)) == chosen
    assert all(line.partition("# ")[2] in params for line in template.splitlines())


def test_init_on_a_bad_file_makes_nothing(meter_file, tmp_path):
    invoke("init", tmp_path / "site", "--data", meter_file("nothing here"), status=2)
    assert not (tmp_path / "site").exists()


@pytest.mark.slow
def test_add_is_idempotent_and_atomic_and_a_remote_restores_the_data(tmp_path, meter_file):
    no_user = {"HOME": str(tmp_path), "GIT_CONFIG_GLOBAL": str(tmp_path / "none"), "GIT_CONFIG_NOSYSTEM": "1"}
    root = tmp_path / "my site"

    def evoload(*words, status=0):
        return invoke(*words, env=no_user, status=status)

    first = meter_file("time,Wh,other", *(f"{t:%d/%m/%Y %H:%M},{1000 * v},1" for t, v in METER.head(240).load.items()))
    evoload("init", root, "--data", first, "--column", "Wh", "--date-order", "dmy", "--timezone", "Europe/London")
    later = write_meter(with_load(METER, METER.load.mask(METER.load.index < "2023-01-11") + 1), tmp_path / "later.csv")
    added = evoload("-C", root, "add", later)
    assert "Added 48 readings and corrected 24" in added.stdout and "'later.csv'" in added.stderr
    one = meter_file("when;W", "2023-01-13 23:00;7000", "2023-01-14 00:00;8000", name="one.csv")
    assert "Added 1 readings and corrected 1" in evoload("-C", root, "add", one, "--column", "W").stdout
    head, expected = call("git", "rev-parse", "HEAD", cwd=root).stdout, read_raw(Project(root)).load
    assert expected.iloc[[0, 230, -1]].tolist() == pytest.approx([METER.load.iloc[0], METER.load.iloc[230] + 1, 8])

    assert "Nothing changed" in evoload("-C", root, "add", later).stdout
    assert evoload("-C", root, "add", meter_file("garbage", name="bad.csv"), status=2).stderr.startswith("bad.csv: ")
    daily = meter_file("day,Wh", *(f"2023-01-{day},9" for day in range(15, 30)), name="daily.csv")
    assert "from 1h to 1d" in evoload("-C", root, "add", daily, status=2).stderr
    assert call("git", "rev-parse", "HEAD", cwd=root).stdout == head
    assert call("git", "status", "--porcelain", cwd=root).stdout == ""

    call("dvc", "remote", "add", "--default", "store", tmp_path / "store", cwd=root)
    call("dvc", "push", cwd=root)
    next((root / "data/raw").glob("*later.csv")).unlink()
    assert "dvc pull" in evoload("-C", root, "add", later, status=2).stderr
    shutil.rmtree(root / "data/raw")
    shutil.rmtree(root / ".dvc/cache")
    call("dvc", "pull", "data/raw", cwd=root)
    pd.testing.assert_series_equal(read_raw(Project(root)).load, expected)


@pytest.mark.slow
def test_wheel_carries_the_template(tmp_path):
    call("uv", "build", "--quiet", "--wheel", "--no-build-isolation", "--python", sys.executable, "-o", tmp_path, ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site-packages")
    write_meter(METER, tmp_path / "meter.csv")
    installed = {"PYTHONPATH": str(tmp_path / "site-packages")}
    call(sys.executable, "-m", "evoload", "init", "site", "--data", "meter.csv", cwd=tmp_path, env=installed)
    for folder in ("flows", "expectations"):
        assert {p.name for p in (tmp_path / "site" / folder).glob("*.*")} == {
            p.name for p in (ROOT / folder).glob("*.*")
        }
    script = "import importlib.util as u; print(u.find_spec('evoload.flows.train').origin)"
    found = call(sys.executable, "-c", script, cwd=tmp_path, env=installed).stdout
    assert found.strip() == str(tmp_path / "site-packages/evoload/flows/train.py")
    assert (tmp_path / "site-packages/evoload/report/templates/report.html").exists()
