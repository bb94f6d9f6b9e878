"""The searches that one would write around Keras `fit`: same networks, rows, optimiser, loss and steps as evoload's."""

import time
from collections.abc import Callable
from random import Random
from typing import Any

import keras
import numpy as np
import optuna

from evoload.config.search import GeneticSettings
from evoload.config.settings import Settings
from evoload.features.dataset import DatasetSpec, Rows
from evoload.features.history import History
from evoload.models.architecture import Architecture
from evoload.models.tf.keras_export import to_keras
from evoload.models.tf.trainer import BATCH_SIZE, HUBER_DELTA
from evoload.search.operators import Operators
from evoload.search.space import build_space
from evoload.search.tpe import suggest

Trace = list[tuple[float, float]]
"""For each candidate, the clock when it ended and its validation RMSE."""


def arrays(rows: Rows, network: Architecture) -> tuple[list[np.ndarray], np.ndarray]:
    batch = rows.batch
    features = batch.features.take(batch.scaler.columns_of(network.inputs), axis=-1)
    return [np.ascontiguousarray(batch.sequences(network.steps_read).transpose(1, 0, 2)), features], rows.target


def masked_huber(target: Any, output: Any) -> Any:
    return keras.losses.huber(keras.ops.where(keras.ops.isnan(target), output, target), output, delta=HUBER_DELTA)


def compiled(network: Architecture, columns: int, average: bool = True) -> keras.Model:
    model = to_keras(network, network.initial_weights(columns, 0))
    optimiser = keras.optimizers.AdamW(network.learning_rate, network.weight_decay, use_ema=average, ema_momentum=0.98)
    model.compile(optimiser, masked_huber)
    return model


class KerasTrainer:
    def __init__(self, history: History, settings: Settings) -> None:
        self.budget = settings.search_budget
        self.space = build_space(settings.search.space, self.budget, history)
        self.dataset = DatasetSpec(history, self.budget.rows, 0).build()
        self.trace: Trace = []

    def score(self, network: Architecture, stop: Callable[[int, float], bool] = lambda check, rmse: False) -> float:
        """The best validation RMSE of a long trial, checked as often as evoload's are."""
        assert self.dataset.validation is not None
        (inputs, target), (held, truth) = (
            arrays(rows, network) for rows in (self.dataset.fit, self.dataset.validation)
        )
        keras.backend.clear_session()
        model, errors, scale = compiled(network, inputs[1].shape[-1]), [], self.dataset.fit.batch.scaler.residual_scale

        def check(epoch: int, logs: object) -> None:
            errors.append(scale * float(np.sqrt(np.nanmean((model.predict_on_batch(held) - truth) ** 2))))
            model.stop_training = stop(epoch, errors[-1])

        steps, checks = self.budget.short_steps, self.budget.long_steps // self.budget.short_steps
        drawn = np.random.default_rng(0).integers(len(target), size=steps * checks * BATCH_SIZE)
        callbacks = [
            keras.callbacks.SwapEMAWeights(swap_on_epoch=True),
            keras.callbacks.LambdaCallback(on_epoch_end=check),
        ]
        model.fit(
            [each[drawn] for each in inputs], target[drawn], BATCH_SIZE, checks, 0, callbacks, steps_per_epoch=steps
        )
        self.trace.append((time.time(), min(errors)))
        return min(errors)


def textbook_ga(history: History, settings: Settings) -> Trace:
    """Every new individual is trained in full, one after the other. One that is passed on unchanged keeps its score."""
    trainer, random = KerasTrainer(history, settings), Random(0)
    space, size = trainer.space, trainer.budget.population
    operators = Operators(GeneticSettings(crossover="one_point"), space.sizes, random)
    genomes = [space.encode(Architecture()), *(space.sample(random) for _ in range(size - 1))]
    population = [operators.chromosome(genome) for genome in genomes]
    scores: dict[tuple[int, ...], float] = {}
    for _ in range(trainer.budget.generations):
        scores = {tuple(each): scores.get(tuple(each)) or trainer.score(space.decode(each)) for each in population}
        for individual in population:
            individual.set_score(scores[tuple(individual)])
        population = operators.elites(population, 1) + operators.offspring(population, size - 1)
    return trainer.trace


def optuna_keras(history: History, settings: Settings) -> Trace:
    """TPE with the median pruner, for as many candidates as the GA has places."""
    trainer = KerasTrainer(history, settings)
    space, budget = trainer.space, trainer.budget

    def objective(trial: optuna.Trial) -> float:
        pruned = []

        def stop(check: int, rmse: float) -> bool:
            trial.report(rmse, check)
            pruned.append(trial.should_prune())
            return bool(pruned[-1])

        rmse = trainer.score(space.decode(suggest(trial, space)), stop)
        if pruned[-1]:
            raise optuna.TrialPruned
        return rmse

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0), pruner=optuna.pruners.MedianPruner())
    study.enqueue_trial(dict(zip(space.genes, space.encode(Architecture()), strict=True)))
    study.optimize(objective, n_trials=budget.population * budget.generations)
    return trainer.trace
