"""The fused trainer against Keras, and ONNX against both learners."""

import numpy as np
import pytest
from support import history_of, office

from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture
from evoload.models.learners.base import OnnxGraph

pytestmark = pytest.mark.slow
CELLS = ["lstm", "gru", "conv_lstm"]


@pytest.fixture(scope="module")
def dataset():
    return DatasetSpec(history_of(office(42)), 6000, 0).build()


@pytest.mark.parametrize("cell", CELLS)
def test_output_and_gradients_equal_those_of_keras(cell):
    import tensorflow as tf

    from evoload.models.tf.keras_export import keras_layout, to_keras
    from evoload.models.tf.layers import forward

    architecture, random = Architecture(cell=cell, window=9, units=(5, 4), head=8), np.random.default_rng(0)
    weights = {name: random.normal(0, 0.5, shape).astype("f4") for name, shape in architecture.shapes(6).items()}
    sequence, features = (random.normal(size=shape).astype("f4") for shape in ((9, 7, 3), (7, 2, 6)))
    tensors, twin = {name: tf.constant(values) for name, values in weights.items()}, to_keras(architecture, weights)
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(tensors)
        ours = forward(cell, 2, tensors, tf.constant(sequence), tf.constant(features))
        theirs = twin([sequence.transpose(1, 0, 2), features])
        our_loss, their_loss = tf.reduce_sum(ours**2), tf.reduce_sum(theirs**2)
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    gradients = {name: values.numpy() for name, values in tape.gradient(our_loss, tensors).items()}
    for layer, found in keras_layout(architecture, gradients).items():
        expected = tape.gradient(their_loss, twin.get_layer(layer).trainable_weights)
        for one, other in zip(found, expected, strict=True):
            assert np.abs(other).max() > 1e-3
            np.testing.assert_allclose(one, other, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("cell", CELLS)
def test_training_learns_and_onnx_gives_the_same(dataset, cell):
    from evoload.models.onnx_export import network_to_onnx
    from evoload.models.tf.network_trainer import Data, NetworkTrainer

    architecture = Architecture(cell=cell, window=10, units=(6, 5), inputs=("days", "calendar"), learning_rate=0.01)
    data = Data.of(dataset.fit, architecture)
    trainer = NetworkTrainer(architecture, data, seed=0)
    trainer.advance(200)
    prediction = trainer.predict(data)
    assert np.nanmean((prediction - dataset.fit.target) ** 2) < 0.95 * np.nanmean(dataset.fit.target**2)
    learner = OnnxGraph(network_to_onnx(architecture, trainer.weights(), dataset.fit.batch.regression))
    np.testing.assert_allclose(learner.correction(dataset.fit.batch), prediction, atol=1e-4)


def test_all_sizes_share_one_trace(dataset):
    from evoload.models.tf.network_trainer import Data, NetworkTrainer
    from evoload.models.tf.trainer import traced

    before = traced.cache_info().currsize
    for size in range(4, 12):
        architecture = Architecture(window=size, units=(size,), head=2 * size, inputs=("days", "weeks")[: size % 3])
        NetworkTrainer(architecture, Data.of(dataset.fit, architecture), seed=0).advance(size)
    assert traced.cache_info().currsize <= before + 1


def test_trees_give_the_same_through_onnx(dataset):
    from evoload.models.boosting import grow_trees
    from evoload.models.onnx_export import trees_to_onnx

    booster, features = grow_trees(dataset.fit.labelled(), None, 40, 0, False), dataset.fit.batch.features
    found = OnnxGraph(trees_to_onnx(booster.dump_model(), features.shape[-1])).correction(dataset.fit.batch)
    assert found.std() > 0.01
    np.testing.assert_allclose(found.ravel(), booster.predict(features.reshape(-1, features.shape[-1])), atol=1e-5)


def test_a_large_table_reaches_tensorflow_whole():
    from evoload.models.tf.network_trainer import chosen_columns

    features = np.random.default_rng(0).random((7_000_000, 1, 4), np.float32)
    np.testing.assert_array_equal(chosen_columns(features, np.array([0, 2, 3])).numpy(), features[..., [0, 2, 3]])
