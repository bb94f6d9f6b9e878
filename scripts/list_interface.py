"""Print evoload's commands, settings and routes, to pin them for a release:

python scripts/list_interface.py > tests/stored/COMMIT/released.yaml

tests/test_released.py uses the same functions to describe the present code.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
import yaml
from pydantic import BaseModel

from evoload.app.cli.main import app
from evoload.app.server.app import create_app
from evoload.core.config.settings import Settings
from evoload.project.layout import Project

HEADER = """\
# A release's interface, written by scripts/list_interface.py and checked by test_released.py. Do not edit it.
# What is optional has `=` and its default. A default of `...` is there, but its value is not pinned.
"""


def word(name: str, required: bool, default: object) -> str:
    return name if required else f"{name}={'' if default is None else default}"


def commands(command: Any = None, path: str = "evoload") -> dict[str, str]:
    """Each command's arguments in order, and its flags."""
    command = command or typer.main.get_command(app)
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
    block = block or Settings()
    inner = {key: value for key, value in block if isinstance(value, BaseModel)}
    found = {path: block.model_dump(mode="json") | dict.fromkeys(inner, "...")}
    for key, value in inner.items():
        found |= settings(value, f"{path}.{key}".lstrip("."))
    return found


def routes() -> dict[str, dict[str, str]]:
    """Each route's parameters, and the fields of its body and its answers, as /openapi.json gives them."""
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder))
        api = create_app(project).openapi()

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


def main() -> None:
    print(HEADER, end="")
    for name, section in ({"commands": commands(), "settings": settings(), "routes": routes()}).items():
        style = None if name == "settings" else False
        print("\n" + yaml.safe_dump({name: section}, sort_keys=False, width=108, default_flow_style=style), end="")


if __name__ == "__main__":
    main()
