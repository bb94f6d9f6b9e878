"""Changing values in the text of params.yaml, so that the user's comments and order stay."""

import io
import json
from collections.abc import Mapping
from typing import Any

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
        place[name] = yaml.load(json.dumps(value, ensure_ascii=False))  # text gets quotes; a list stays on a line
    written = io.StringIO()
    yaml.dump(document, written)
    return written.getvalue()
