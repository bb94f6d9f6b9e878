"""Changing values in the text of params.yaml, so that the user's comments and order stay."""

import io
from collections.abc import Mapping
from typing import Any

import yaml as pyyaml
from ruamel.yaml import YAML

_NULL = "tag:yaml.org,2002:null"


def with_settings(text: str, values: Mapping[str, Any]) -> str:
    """The text with these values, by keys such as `version` or `data.unit`. A key that it lacks is added."""
    yaml = YAML()
    yaml.preserve_quotes = True
    yaml.width = 1_000_000  # no line is folded
    yaml.representer.add_representer(type(None), lambda dumper, _: dumper.represent_scalar(_NULL, "null"))
    document = yaml.load(text)
    if document is None:  # it holds only comments
        return text + "\n" + with_settings("version: null\n", values)
    for key, value in values.items():
        *blocks, name = key.split(".")
        place = document
        for block in blocks:
            if place.get(block) is None:
                place[block] = {}
            place = place[block]
        # PyYAML reads the file, so it decides what needs quotes. A list stays on its line, and a block gets its own.
        style = not isinstance(value, dict)
        spelled = pyyaml.safe_dump([value], default_flow_style=style, allow_unicode=True, sort_keys=False)
        place[name] = yaml.load(spelled)[0]
    written = io.StringIO()
    yaml.dump(document, written)
    return written.getvalue()
