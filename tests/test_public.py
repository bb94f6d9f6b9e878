"""Public names document their arguments, result and errors, and their examples run."""

import ast
import doctest
import inspect
import re
import textwrap
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from pkgutil import resolve_name

import pytest
from pydantic import BaseModel
from support import ROOT, SOURCE

import evoload

IN_THEIR_MODULES = {
    "testing": "check_learner",
    "site.protocols": "SiteLedger SiteRegistry",
    "site.outcomes": "Registrar",
    "analysis.ablation": "sensor_ablation",
    "analysis.curves": "learning_curve",
    "analysis.selection": "tree_importances eliminate_features",
    "analysis.stationarity": "adf pacf_table",
    "analysis.survey": "score_table",
    "evaluation.breakdown": "scores_by",
    "evaluation.significance": "diebold_mariano",
}
"""The extension points, and the functions that the manual names by their module."""
PUBLIC = [
    *(f"evoload:{name}" for name in evoload.__all__),
    *(f"evoload.{module}:{name}" for module, names in IN_THEIR_MODULES.items() for name in names.split()),
]
PROTOCOLS = {
    "MemoryLedger": "evoload.site.protocols:SiteLedger",
    "MemoryRegistry": "evoload.site.protocols:SiteRegistry",
}
"""A method with no docstring of its own is documented by its protocol."""
REFERENCE = (ROOT / "docs" / "python.md").read_text()
SHOWN = {name: shown.split(", ") for name, shown in re.findall(r"\.(\w+)\n +options: \{members: \[(.*)\]", REFERENCE)}
"""The members that the reference shows of a class. The others are internal."""
FITTING_EXAMPLES = ["fit", "load", "Model.forecast", "Model.predict", "Model.backtest", "Model.peak", "what_if", "Site"]


def section(doc, title):
    found = re.search(rf"(?m)^{title}:\n((?:    .*\n?)+)", doc)
    return found[1] if found else ""


def entries(doc, title):
    return set(re.findall(r"(?m)^    \**(\w+): \S", section(doc, title)))


def raised_by(function):
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function))))
    calls = [node.exc for node in nodes if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call)]
    return {call.func.id for call in calls if isinstance(call.func, ast.Name)}


def argument_faults(function, doc):
    wanted, given = inspect.signature(function).parameters.keys() - {"self", "cls"}, entries(doc, "Args")
    yield from (f"Args lacks {name}" for name in sorted(wanted - given))
    yield from (f"Args has the unknown {name}" for name in sorted(given - wanted))


def function_faults(function, doc):
    if not doc:
        yield "no docstring"
    yield from argument_faults(function, doc)
    if inspect.signature(function).return_annotation is not None and not section(doc, "Returns"):
        yield "no Returns"
    yield from (f"Raises lacks {name}" for name in sorted(raised_by(function) - entries(doc, "Raises")))


def class_faults(kind):
    if not (doc := inspect.cleandoc(kind.__doc__ or "")):
        yield "no docstring"
    attributes = []
    if is_dataclass(kind):
        attributes = [field.name for field in fields(kind) if field.name in vars(kind).get("__annotations__", {})]
    elif issubclass(kind, BaseModel):
        attributes = [name for name, field in kind.model_fields.items() if not field.description]
    elif getattr(vars(kind).get("__init__"), "__module__", "") == kind.__module__:
        yield from argument_faults(kind.__init__, doc)
    yield from (f"Attributes lacks {name}" for name in attributes if name not in entries(doc, "Attributes"))

    for name in filter(None, SHOWN.get(kind.__name__, [name for name in dir(kind) if name[0] != "_"])):
        member = inspect.getattr_static(kind, name)
        if isinstance(member, property | cached_property):
            if ours(member.fget if isinstance(member, property) else member.func, kind) and not member.__doc__:
                yield f"{name}: no docstring"
        elif inspect.isroutine(member) and ours(method := getattr(kind, name), kind):
            doc = inspect.getdoc(method) or ""
            if not doc and kind.__name__ in PROTOCOLS:
                doc = inspect.getdoc(getattr(resolve_name(PROTOCOLS[kind.__name__]), name)) or ""
            yield from (f"{name}: {fault}" for fault in function_faults(method, doc))


def ours(function, kind):
    return getattr(function, "__module__", "").partition(".")[0] == kind.__module__.partition(".")[0]


def faults(thing):
    return list(class_faults(thing) if inspect.isclass(thing) else function_faults(thing, inspect.getdoc(thing) or ""))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert faults(resolve_name(name)) == []


def test_what_a_docstring_leaves_out_is_noticed():
    @dataclass
    class Tariff:
        """A price."""

        rate: float

        @property
        def is_free(self) -> bool:
            return not self.rate

        def cost(self, kwh: float) -> float:
            """Price some energy.

            Args:
                kw: The load.
            """
            raise ValueError(kwh)

    assert faults(Tariff) == [
        "Attributes lacks rate",
        "cost: Args lacks kwh",
        "cost: Args has the unknown kw",
        "cost: no Returns",
        "cost: Raises lacks ValueError",
        "is_free: no docstring",
    ]


@pytest.mark.parametrize("name", ["read_meter", *(pytest.param(n, marks=pytest.mark.slow) for n in FITTING_EXAMPLES)])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(resolve_name(f"evoload:{name}").__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    assert tried and not failed


def test_what_the_manual_calls_is_exported():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    called = set(re.findall(r"\bevoload\.(\w+)\(", manual))
    assert "fit" in called and called <= set(evoload.__all__)


def test_each_package_says_what_is_public_and_where_to_start():
    for file in SOURCE.rglob("__init__.py"):
        doc = ast.get_docstring(ast.parse(file.read_text()))
        first = re.search(r"Read ([\w/]+\.py) first", doc)
        folder = ROOT / "flows" if file.parent.name == "flows" else file.parent
        assert re.search("Public|Internal", doc) and first and (folder / first[1]).exists(), file
