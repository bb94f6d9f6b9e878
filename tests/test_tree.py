"""The tree is as docs/architecture.md and dvc.yaml describe it."""

import ast
import re
import tomllib
from collections import Counter

import yaml
from support import ROOT, SOURCE


def test_the_architecture_page_and_the_import_layers_list_every_package_in_one_order():
    section = (ROOT / "docs/architecture.md").read_text().split("\n## ")[1]
    layered, beside = (re.findall(rf"(?m)^{start} `(\w+)`", section) for start in (r"\|", "-"))
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    assert layered == contracts[0]["layers"][::-1]
    present = [*SOURCE.glob("[!_]*.py"), *(file.parent for file in SOURCE.glob("*/__init__.py"))]
    assert {*layered, *beside} == {path.stem for path in present}


def test_no_module_imports_a_private_name():
    found = [
        f"{file.relative_to(ROOT)}: {each.name}"
        for folder in ("src", "flows", "benchmarks", "scripts")
        for file in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.ImportFrom)
        for each in node.names
        if re.match("_[^_]", each.name)
    ]
    assert found == []


def test_no_two_types_share_a_name():
    classes = [name for file in SOURCE.rglob("*.py") for name in re.findall(r"(?m)^class ([A-Z]\w*)", file.read_text())]
    assert [name for name, count in Counter(classes).items() if count > 1] == []


def test_the_code_that_the_stages_depend_on_exists():
    stages = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"].values()
    code = [path for stage in stages for path in stage["deps"] if path.startswith(("src/", "flows/"))]
    assert code and [path for path in code if not (ROOT / path).exists()] == []
