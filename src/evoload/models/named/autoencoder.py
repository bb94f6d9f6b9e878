"""The extreme stacked autoencoder: sparse autoencoders trained a layer at a time, under a least-squares head."""

import numpy as np

from evoload.core.config.layers import parse_layers
from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.models.architecture import Weights
from evoload.models.named.network import batches, step_count
from evoload.models.named.regressors import Regressor, encode, least_squares, sigmoid


def fit_autoencoders(spec: ModelSpec, rows: np.ndarray, target: np.ndarray, seed: int) -> Regressor:
    """No layer sees the target, and none is changed once the next one starts."""
    sparsity, penalty, alpha = (spec.options[key] for key in ("sparsity", "penalty", "alpha"))
    numbers = all(isinstance(value, int | float) for value in (sparsity, penalty, alpha))
    if not numbers or not 0 < sparsity < 1 or min(penalty, alpha) < 0:
        raise SettingsError("model.options: sparsity must lie between 0 and 1, and penalty and alpha be 0 or more.")
    random, codes = np.random.default_rng(seed), rows
    arrays: Weights = {}
    for number, layer in enumerate(parse_layers(spec.layers or ())):
        kernel, bias = pretrain(codes, layer.units, spec, random)[:2]
        arrays |= {f"layer{number}": kernel.astype(np.float64), f"bias{number}": bias.astype(np.float64)}
        codes = sigmoid(codes @ kernel + bias)
    return Regressor("stack", arrays | least_squares(encode(arrays, rows.astype(np.float64)), target, alpha))


def pretrain(inputs: np.ndarray, units: int, spec: ModelSpec, random: np.random.Generator) -> list[np.ndarray]:
    """One autoencoder, by Adam: its encoder's kernel and bias, then its decoder's.

    It works on inputs of zero mean and unit size, which is folded into the weights afterwards. Without that, sparse
    codes vary less at each layer, and the deeper ones learn nothing.
    """
    sparsity, width, mean = spec.options["sparsity"], inputs.shape[1], inputs.mean(axis=0)
    size = max(float(np.sqrt(inputs.var(axis=0).mean())), 1e-6)
    inputs = (inputs - mean) / size
    start = [random.normal(0, width**-0.5, (width, units)), np.full(units, np.log(sparsity / (1 - sparsity)))]
    weights = [each.astype(np.float32) for each in (*start, np.zeros((units, width)), np.zeros(width))]
    means, variances = [0 * each for each in weights], [0 * each for each in weights]
    order = batches(len(inputs), spec.batch_size or 1, random)
    for step in range(1, step_count(spec, len(inputs)) + 1):
        found = gradients(weights, inputs[next(order)], sparsity, spec.options["penalty"])
        rate = (spec.learning_rate or 0) * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
        for weight, first, second, gradient in zip(weights, means, variances, found, strict=True):
            first += 0.1 * (gradient - first)
            second += 0.001 * (gradient**2 - second)
            weight -= rate * first / (np.sqrt(second) + 1e-7)
    return [weights[0] / size, weights[1] - mean @ weights[0] / size, weights[2] * size, weights[3] * size + mean]


def gradients(weights: list[np.ndarray], inputs: np.ndarray, sparsity: float, penalty: float) -> list[np.ndarray]:
    """Of half the squared error of a row's reconstruction, plus `penalty` times each unit's KL divergence."""
    kernel, bias, back, back_bias = weights
    codes = sigmoid(inputs @ kernel + bias)
    error = (codes @ back + back_bias - inputs) / len(inputs)
    active = np.clip(codes.mean(axis=0), 1e-6, 1 - 1e-6)
    divergence = penalty * ((1 - sparsity) / (1 - active) - sparsity / active) / len(inputs)
    slope = (error @ back.T + divergence) * codes * (1 - codes)
    return [inputs.T @ slope, slope.sum(axis=0), codes.T @ error, error.sum(axis=0)]
