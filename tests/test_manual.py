"""The README and the pages under docs/: their examples run, and what they name exists."""

import ast
import re
import runpy
import shlex
import sqlite3
from contextlib import closing
from dataclasses import asdict, replace
from functools import reduce

import pandas as pd
import pytest
import typer
import yaml
from fastapi.testclient import TestClient
from pydantic import BaseModel
from support import ROOT, SOURCE, call, edit_params, invoke, late_office, office, write_meter

import evoload
from evoload.analysis.studies.catalogue import load_study
from evoload.app.cli.main import app
from evoload.app.server.app import create_app
from evoload.core.config.presets import SEARCH_BUDGETS, TRAIN_BUDGETS
from evoload.core.config.settings import Settings
from evoload.project.layout import Project

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
SETTINGS = ROOT / "docs" / "settings.md"
FENCE = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")
COMMANDS = typer.main.get_command(app)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# These two are taken before any test has made the budgets tiny.
GENERATED = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["pages"]()
PRESETS = {"search": dict(SEARCH_BUDGETS), "train": dict(TRAIN_BUDGETS)}
# The examples ask for the preset `quick`. These take the place of its budgets.
SEARCH = {"population": 2, "generations": 1, "survivors": 1, "short_steps": 20, "long_steps": 40, "rows": 4000}
TRAIN = {"networks": 1, "max_steps": 50, "trees": 20, "rows": 4000}


def blocks(page, language):
    return [code for kind, code in FENCE.findall(page.read_text()) if kind == language]


def prose(page):
    return FENCE.sub("", page.read_text())


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines())
    return [words for words in lines if words]


def readme_commands(name):
    """The commands of the README's shell blocks, in their order there. A new block must be given a test."""
    return commands(dict(zip(("make", "own file"), blocks(README, "sh"), strict=True))[name])


@pytest.fixture(scope="module")
def tiny_budgets():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(SEARCH_BUDGETS, "quick", replace(SEARCH_BUDGETS["quick"], **SEARCH))
        patch.setitem(TRAIN_BUDGETS, "quick", replace(TRAIN_BUDGETS["quick"], **TRAIN))
        yield


def test_readme_make_targets_install_and_then_run_the_pipeline_and_the_tests():
    """Running them would install, and recurse into these tests, so make only says what it would do."""
    plans = [call(*words, "--dry-run", "--always-make", cwd=ROOT).stdout for words in readme_commands("make")]
    for plan, last in zip(plans, (".venv/bin/evoload run", ".venv/bin/pytest"), strict=True):
        assert plan.index("-m venv .venv") < plan.index(last)


def test_readme_command_is_the_tutorials():
    assert readme_commands("own file")[-1] in commands("".join(blocks(ROOT / "docs" / "tutorial.md", "sh")))


def follow(page, folder, prefect):
    """Run a page's commands in order, and give what each printed. `up`, and a user's own servers, are left out."""
    printed, a_week_ago = {}, str((pd.Timestamp.now() - pd.Timedelta(days=7)).date())
    for block in (block for block in blocks(ROOT / "docs" / page, "sh") if not block.startswith("export ")):
        for words in commands(block.replace("$PWD", str(folder)).replace("2024-03-04", a_week_ago)):
            if words[0] != "evoload":
                call(*words, cwd=folder)
            elif {"run", "fleet"} & set(words):
                printed[" ".join(words)] = call(*words, cwd=folder, env=prefect).stdout
            elif words[-1] != "up":
                printed[" ".join(words)] = invoke(*words[1:], cwd=folder).stdout
            if words[1:3] == ["init", "site"]:  # `original` is the project that evolves a network
                edit_params(folder / "site", model={"name": "ridge"}, workers=1)
    return printed


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory, tiny_budgets, prefect):
    folder, meter = tmp_path_factory.mktemp("tutorial"), late_office(100, pd.Timedelta(days=2))
    write_meter(meter.head(len(meter) - 24), folder / "export.csv")
    write_meter(meter.between(len(meter) - 72), folder / "newer.csv")
    return folder, meter, follow("tutorial.md", folder, prefect)


@pytest.mark.slow
def test_the_tutorial_leads_to_tomorrows_forecast_and_a_project_that_serves_it(tutorial):
    folder, _, printed = tutorial
    table = pd.read_csv(folder / "tomorrow.csv")
    assert table["timestamp"].str[:10].nunique() == 1 and set(table["model"]) == {"evoload"}
    assert "GUESSED" in printed["evoload inspect export.csv --timezone Europe/London"]
    assert "before it starts" in (folder / "report.html").read_text()
    http = TestClient(create_app(Project(folder / "site")), base_url="http://127.0.0.1")
    assert http.get("/forecast").raise_for_status().json()["origin"] >= table["timestamp"][0]
    assert "<html" in http.get("/").raise_for_status().text


@pytest.mark.slow
def test_each_how_to_works(tutorial, prefect):
    folder, meter, _ = tutorial
    hours = meter.grid(96)
    pd.DataFrame({"time": hours, "temperature": 9 + hours.hour / 4}).to_csv(folder / "weather.csv", index=False)
    write_meter(office(400), folder / "years.csv")
    for name in ("hall", "shed"):
        write_meter(office(14), folder / "meters" / f"{name}.csv")
    with closing(sqlite3.connect(folder / "meters.db")) as database:
        pd.DataFrame({"t": meter.load.index.astype(str), "kw": meter.load.to_numpy()}).to_sql("readings", database)
    printed = follow("how-to.md", folder, prefect)
    assert "probability" in printed["evoload -C site peak --limit 60"]
    assert next(text for command, text in printed.items() if "budget" in command).count("\n") == 14
    assert (folder / "campus" / "forecasts.csv").is_file() and (folder / "pulled" / "data" / "raw").is_dir()


def test_the_reference_is_that_of_the_code():
    assert all(page.read_text() == text for page, text in GENERATED.items()), "run scripts/write_reference.py"
    assert sorted(re.findall(r"(?m)^::: .*\.(\w+)$", (ROOT / "docs" / "python.md").read_text())) == sorted(
        evoload.__all__
    )
    server = "".join(file.read_text() for file in (SOURCE / "app" / "server").glob("*.py"))
    routes = re.findall(r'@(?:app|router)\.(get|post|delete)\("(.*?)"', server)
    assert routes and all(
        f"`{verb.upper()} {path}" in (ROOT / "docs" / "serving.md").read_text() for verb, path in routes
    )


@pytest.mark.slow
def test_python_example(tmp_path, monkeypatch, tiny_budgets):
    write_meter(office(49, timezone="Europe/Paris", start="2010-04-19"), tmp_path / "data" / "raw" / "household.csv")
    monkeypatch.chdir(tmp_path)
    example, names = blocks(ROOT / "docs" / "python.md", "python")[0], {}
    exec(example, names)
    forecast, backtest, effects = (names[name] for name in ("forecast", "backtest", "effects"))
    assert list(forecast) == ["timestamp", "forecast", "q05", "q10", "q90", "q95", "model"]
    assert (backtest["actual"] - backtest["forecast"]).abs().mean() < 5
    parts = effects.drop(columns=["timestamp", "forecast"])
    assert parts.sum(axis=1).tolist() == pytest.approx(forecast["forecast"].tolist(), rel=1e-4)
    assert names["model"].name == "evoload"
    pd.testing.assert_frame_equal(names["model"].forecast(names["meter"]), forecast)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    found = re.findall(r'\]\(([^)\s]+)\)|(?:src|href)="([^"]+)"', prose(page))
    return [target for pair in found if "://" not in (target := "".join(pair))]


@each_page
def test_links_resolve(page):
    broken = []
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_and_the_overview_lead_to_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(README))
    assert {page.name for page in PAGES[1:]} <= {"index.md", *links(ROOT / "docs" / "index.md")}


def check_command(words, whole):
    """Parse without running. A command that is not `whole` has placeholders, so only its name and flags are checked."""
    command = COMMANDS
    words = words[2:] if words[:1] == ["-C"] else words
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        if not whole and not words[0].islower():
            return
        assert words[0] in command.commands, f"there is no command {words[0]!r}"
        command, words = command.commands[words[0]], words[1:]
    known = {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
    assert set(re.findall(r"(?<![\w=+-])--[\w-]+", " ".join(words))) <= known, words
    if whole and "--help" not in words:
        command.make_context("evoload", words)


@each_page
def test_commands_parse(page):
    for words in (words for block in blocks(page, "sh") for words in commands(block)):
        if words[0] == "evoload":
            check_command(words[1:], whole=not any(word.startswith("[") for word in words))
    for text in re.findall(r"`([^`]+)`", prose(page)):
        if text.split()[0] == "evoload" and not text.startswith("evoload ("):  # the latter is a forecast's label
            check_command(text.split()[1:], whole=False)


@pytest.mark.parametrize(
    ("line", "whole"), [("forcast", False), ("split fit FILE [--nett X]", False), ("-C site replay", True)]
)
def test_a_wrong_command_is_noticed(line, whole):
    with pytest.raises(Exception, match=r"forcast|--nett|file|FILE"):
        check_command(line.split(), whole)


@each_page
def test_yaml_and_python_blocks_are_valid(page, tmp_path):
    for block in blocks(page, "yaml"):
        if "tasks" in (values := yaml.safe_load(block)):
            (tmp_path / "study.yaml").write_text(block)
            load_study(str(tmp_path / "study.yaml"))
        else:
            Settings.parse(values)
    for block in blocks(page, "python"):
        ast.parse(block)


def keys_of(section, prefix=""):
    for name, value in section:
        yield from keys_of(value, f"{prefix}{name}.") if isinstance(value, BaseModel) else [prefix + name]


def test_the_manual_stays_short():
    assert len(PAGES[1:]) <= 20 and sum(len(page.read_text().split()) for page in PAGES[1:]) <= 28_000


def test_settings_page_has_every_key_with_its_default():
    rows = re.findall(r"(?m)^- `([a-z_.]+)` \(`(.+?)`\): (?!None)", SETTINGS.read_text())
    defaults = Settings().model_dump(mode="json")
    expected = {key: reduce(dict.get, key.split("."), defaults) for key in keys_of(Settings())}
    assert {key: yaml.safe_load(default) for key, default in rows} == expected


def test_settings_page_has_the_presets():
    rows = re.findall(r"(?m)^\| `(search|train)\.(?:space\.)?(\w+)` \| (\d.*) \|$", SETTINGS.read_text())
    for column, preset in enumerate(("quick", "standard", "thorough")):
        written = {(block, key): cells.split(" | ")[column] for block, key, cells in rows}
        assert written == {
            (block, key): f"{value:,}" if isinstance(value, int) else "{} to {}".format(*value)
            for block, budgets in PRESETS.items()
            for key, value in asdict(budgets[preset]).items()
        }


def test_settings_page_has_every_environment_variable():
    source = "".join(file.read_text() for file in (ROOT / "src").rglob("*.py"))
    used = set(re.findall(r'environ\.get\("(EVOLOAD_\w+)', source))
    assert "EVOLOAD_TOKEN" in used
    assert used <= set(re.findall(r"`(EVOLOAD_\w+)`", SETTINGS.read_text()))


def test_benchmark_commands_are_the_scripts_that_exist():
    scripts = {file.name for file in (ROOT / "benchmarks").glob("*.py") if '"__main__"' in file.read_text()}
    assert {name for page in PAGES for name in re.findall(r"python benchmarks/(\w+\.py)", page.read_text())} == scripts
