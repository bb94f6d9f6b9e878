"""Print the interface of the evoload that Python imports. RELEASE is an export of a release.

PYTHONPATH=RELEASE/src python scripts/list_interface.py > tests/stored/COMMIT/released.yaml

tests/test_released.py uses the same functions to describe the present code.
"""

import ast
import dis
import inspect
import pkgutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import typer
import yaml
from pydantic import BaseModel

import evoload
from evoload.quiet import quiet_environment

HEADER = """\
# A release's interface, written by scripts/list_interface.py and checked by test_released.py. Do not edit it.
# What is optional has `=` and its default. A default of `...` is there, but its value is not pinned.
"""
SPECIAL_METHODS = ("__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__")


def word(name: str, required: bool, default: object) -> str:
    return name if required else f"{name}={'' if default is None else default}"


def commands(command: Any = None, path: str = "evoload") -> dict[str, str]:
    """Each command's arguments in order, and its flags."""
    command = command or typer.main.get_command(pkgutil.resolve_name("evoload.cli.main:app"))
    words = []
    for each in command.params:
        names = [each.name.upper()] if each.param_type_name == "argument" else each.opts + each.secondary_opts
        words.append(word("/".join(names), each.required, each.default))
    found = {path: " ".join(words)}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def settings(block: Any = None, path: str = "") -> dict[str, dict[str, Any]]:
    """The keys of each block of params.yaml, with their defaults. A block within it is `...`."""
    block = block or pkgutil.resolve_name("evoload.config.settings:Settings")()
    inner = {key: value for key, value in block if isinstance(value, BaseModel)}
    found = {path: block.model_dump(mode="json") | dict.fromkeys(inner, "...")}
    for key, value in inner.items():
        found |= settings(value, f"{path}.{key}".lstrip("."))
    return found


def routes() -> dict[str, dict[str, str]]:
    """Each route's parameters, and the fields of its body and its answers, as /openapi.json gives them."""
    with tempfile.TemporaryDirectory() as folder:
        project = pkgutil.resolve_name("evoload.project.layout:Project")(Path(folder))
        api = pkgutil.resolve_name("evoload.server.app:create_app")(project).openapi()

    def fields(schema: dict[str, Any], prefix: str = "") -> Iterator[str]:
        if "$ref" in schema:
            schema = api["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for inner in filter(None, [schema.get("items"), *schema.get("oneOf", ()), *schema.get("anyOf", ())]):
            yield from fields(inner, prefix)
        for name, inner in schema.get("properties", {}).items():
            yield word(prefix + name, name in schema.get("required", ()), inner.get("default"))
            yield from fields(inner, f"{prefix}{name}.")

    found = {}
    for path, methods in api["paths"].items():
        for method, route in methods.items():
            asked = route.get("parameters", ())
            parts = {"parameters": " ".join(word(p["name"], p["required"], p["schema"].get("default")) for p in asked)}
            bodies = {"body": route["requestBody"]} if "requestBody" in route else {}
            for part, body in (bodies | route["responses"]).items():
                for media, content in body.get("content", {"empty": {}}).items():
                    parts[f"{part} {media}"] = " ".join(fields(content.get("schema", {})))
            found[f"{method.upper()} {path}"] = parts
    return found


def signature(function: Any) -> str:
    """Without annotations. A format's version is meant to rise, so its default is not pinned."""

    def default(each: inspect.Parameter) -> object:
        with suppress(ValueError, SyntaxError):
            if each.name != "format_version" and ast.literal_eval(repr(each.default)) == each.default:
                return each.default
        return each.empty if each.default is each.empty else ...

    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty, default=default(each)) for each in parameters]
    return str(inspect.Signature(plain)).replace("=Ellipsis", "=...")


def members(kind: type) -> tuple[list[str], list[str]]:
    """The public methods and the public attributes of a class, leaving out what a library's base class gives it."""
    own = [base for base in reversed(kind.__mro__) if base.__module__.partition(".")[0] == "evoload"]
    body = {name: value for base in own for name, value in vars(base).items()}
    fields = [name for base in own for name in inspect.get_annotations(base)]
    methods = [
        name
        for name, value in body.items()
        if (inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)) and name not in fields
    ]
    assigned = [name for base in own for value in vars(base).values() for name in set_on_self(value)]
    attributes = dict.fromkeys([*fields, *(name for name in body if name not in methods), *assigned])
    return (
        [name for name in methods if not name.startswith("_") or name in SPECIAL_METHODS],
        [name for name in attributes if not name.startswith("_") and name != "model_config"],
    )


def set_on_self(method: Any) -> Iterator[str]:
    """These attributes exist only on an instance, so they are found in the compiled code."""
    if inspect.isfunction(method):
        steps = [step for step in dis.get_instructions(inspect.unwrap(method)) if step.opname != "EXTENDED_ARG"]
        for before, step in pairwise(steps):
            owner = before.argval[-1] if "FAST_LOAD_FAST" in before.opname.replace("_BORROW", "") else before.argval
            if step.opname == "STORE_ATTR" and owner == "self":
                yield step.argval


def public_names(module: ModuleType) -> list[str]:
    """Those that the module defines or lists in `__all__`, and not those that it only imports."""
    names = list(getattr(module, "__all__", ()))
    for node in ast.parse(Path(str(module.__file__)).read_bytes()).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names += [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]
    public = [name for name in dict.fromkeys(names) if not name.startswith("_") or name == "__version__"]
    return [name for name in public if hasattr(module, name)]


def library() -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {"modules": {}, "calls": {}, "attributes": {}}
    inner = [each.name for each in pkgutil.walk_packages(evoload.__path__, "evoload.") if "._" not in each.name]
    for module in map(import_module, ["evoload", *inner]):
        names = public_names(module)
        calls: dict[str, str] = {}
        attributes: dict[str, str] = {}
        for name in names:
            value = getattr(module, name)
            if not str(getattr(value, "__module__", "")).startswith("evoload"):
                continue
            if inspect.isclass(value):
                if not getattr(value, "_is_protocol", False):
                    with suppress(ValueError):  # an error class with the built-in constructor
                        calls[name] = signature(value)
                methods, fields = members(value)
                calls |= {f"{name}.{method}": signature(getattr(value, method)) for method in methods}
                attributes |= {name: " ".join(fields)} if fields else {}
            elif inspect.isfunction(inspect.unwrap(value)):
                calls[name] = signature(value)
        found["modules"][module.__name__.partition(".")[2]] = " ".join(names)
        for section, entries in (("calls", calls), ("attributes", attributes)):
            found[section] |= {module.__name__: entries} if entries else {}
    return found


def main() -> None:
    quiet_environment()
    print(HEADER, end="")
    for name, section in ({"commands": commands(), "settings": settings(), "routes": routes()} | library()).items():
        style = None if name == "settings" else False
        print("\n" + yaml.safe_dump({name: section}, sort_keys=False, width=108, default_flow_style=style), end="")


if __name__ == "__main__":
    main()
