"""The commands, settings and routes of each release, as its released.yaml in stored/ lists them, are still there."""

from functools import cache

import list_interface as present
import pytest
import yaml
from support import STORED

LISTINGS = {file.parent.name: file for file in sorted(STORED.glob("*/released.yaml"))}
CORRECTED = {
    ": the default of version is now 2",
    "forecast: the default of gap is now 'auto'",
    "promotion: the default of experiments is now False",
}
"""The format's version, and unsafe defaults that have been put right. CHANGELOG.md has the upgrade step for each."""


def words(text):
    """The spellings of each word, and its default as `=value`. Without one, it may be required."""
    return [(names.split("/"), mark + value) for names, mark, value in (each.partition("=") for each in text.split())]


def word_faults(released, now, is_input=True):
    before, after = ({name: value for names, value in words(text) for name in names} for text in (released, now))
    for name, default in before.items():
        if name not in after:
            yield f"{name} is gone"
        elif default and after[name] != default:
            yield f"{name}{default} is now {name}{after[name]}"
    for names, default in words(now):
        parent = names[0].rpartition(".")[0]  # a new optional object may have fields that it requires
        if is_input and not default and not before.keys() & names and (not parent or parent in before):
            yield f"{names[0]} is new and required"


def command_faults(released, now):
    yield from word_faults(released, now)
    before, after = ([names[0] for names, _ in words(text) if names[0][0] != "-"] for text in (released, now))
    if after[: len(before)] != before:
        yield f"the arguments are now {after}"


def setting_faults(released, now):
    before = dict.fromkeys(released.split(), "...") if isinstance(released, str) else released
    for key, default in before.items():
        if key not in now:
            yield f"{key} is gone"
        elif default not in ("...", now[key]):
            yield f"the default of {key} is now {now[key]!r}"


def route_faults(released, now):
    for part, fields in released.items():
        yield from word_faults(fields, now[part], not part[0].isdigit()) if part in now else [f"{part} is gone"]


def looked_up_in(describe):
    described = cache(describe)
    return lambda key: described()[key]


SECTIONS = {
    "commands": (looked_up_in(present.commands), command_faults),
    "settings": (looked_up_in(present.settings), setting_faults),
    "routes": (looked_up_in(present.routes), route_faults),
}


def faults(section, entries):
    find, compare = SECTIONS[section]
    found = []
    for key, released in entries.items():
        try:
            now = find(key)
        except KeyError as error:
            found.append(f"{key}: not found: {error!r}")
        else:
            found += [f"{key}: {fault}" for fault in compare(released, now)]
    return found


@pytest.mark.parametrize(
    ("section", "entries"),
    [
        pytest.param(section, entries, id=f"{release}-{section}")
        for release, file in LISTINGS.items()
        for section, entries in yaml.safe_load(file.read_text()).items()
    ],
)
def test_the_released_interface_is_kept(section, entries):
    found = [fault for fault in faults(section, entries) if fault not in CORRECTED]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ("A B= C= --new=1 --seed=0 --out/-o", None),
        ("B= A --out --seed=0", "the arguments are now ['B', 'A']"),
        ("A B= --out", "--seed is gone"),
        ("A B= --out --seed=1", "--seed=0 is now --seed=1"),
        ("A B --out --seed=0", "B= is now B"),
        ("A B= --out --seed=0 --new", "--new is new and required"),
    ],
)
def test_a_command_may_only_grow(now, fault):
    assert list(command_faults("A B= --out --seed=0", now)) == ([fault] if fault else [])


@pytest.mark.parametrize(
    ("section", "entries", "fault"),
    [
        ("commands", {"evoload lost": ""}, "not found"),
        ("settings", {"live": {"lost": 1}}, "lost is gone"),
        ("settings", {"live": {"port": 1}}, "the default of port is now 8000"),
        ("routes", {"GET /lost": {}}, "not found"),
        ("routes", {"GET /health": {"200 text/lost": ""}}, "200 text/lost is gone"),
        ("routes", {"GET /forecast": {"200 application/json": "forecast.q05 forecast.lost"}}, "forecast.lost is gone"),
    ],
)
def test_what_a_listing_has_and_the_code_lacks_is_a_fault(section, entries, fault):
    (found,) = faults(section, entries)
    assert fault in found
