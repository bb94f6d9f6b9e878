import pytest
from support import TINY, office

import evoload
from evoload.quiet import quiet_environment

quiet_environment()


@pytest.fixture
def meter_file(tmp_path):
    def write(*lines, name="meter.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(("\n".join(lines) + "\n").encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def building():
    return office(days=98)


@pytest.fixture(scope="session")
def model(building):
    """A blend fitted on the first twelve weeks of `building`, which end on 26 March 2023."""
    return evoload.fit(building.head(84 * 24), country="none", **TINY)
