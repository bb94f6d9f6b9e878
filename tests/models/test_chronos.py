"""The forward pass against the reference implementation's, which benchmarks/peers/chronos_reference.py recorded."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import PRETRAINED

from evoload.core.errors import PretrainedError
from evoload.models.pretrained.chronos import Chronos
from evoload.models.pretrained.weights import fetch, find

INPUTS = dict(np.load(PRETRAINED / "inputs.npz"))


def test_a_tiny_model_gives_what_the_reference_gives():
    found = Chronos(PRETRAINED / "tiny").quantiles(**INPUTS)
    np.testing.assert_allclose(found, np.load(PRETRAINED / "reference_tiny.npy"), atol=1e-3)


@pytest.mark.slow
def test_the_real_weights_give_what_the_reference_gives():
    try:
        network = find(fetch("amazon/chronos-2"))
    except PretrainedError as error:
        pytest.skip(str(error))
    np.testing.assert_allclose(network.quantiles(**INPUTS), np.load(PRETRAINED / "reference_real.npy"), atol=1e-2)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: (folder / "model.safetensors").unlink(), "no readable"),
        (lambda folder: (folder / "model.safetensors").write_bytes(b"version https://git-lfs"), "damaged"),
        (lambda folder: cut(folder / "model.safetensors"), "cut short"),
        (lambda folder: (folder / "config.json").write_text(json.dumps({"architectures": ["T5"]})), "not a Chronos"),
    ],
)
def test_a_folder_that_is_no_chronos_is_refused_with_the_cause(tmp_path, damage, cause):
    damage(folder := shutil.copytree(PRETRAINED / "tiny", tmp_path / "copy"))
    with pytest.raises(PretrainedError, match=cause):
        fetch(str(folder))


def cut(file: Path):
    file.write_bytes(file.read_bytes()[:-100])
