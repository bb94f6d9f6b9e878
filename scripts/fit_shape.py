"""Fit the network of `evoload.models.distribution.shape` on the 18 buildings that defaults are chosen on.

Run `python scripts/fit_shape.py OUT.json`, with the benchmarks' data in `EVOLOAD_DATA`. Its rows
are each building's errors on validation and in its test period, a day ahead and across gaps.
"""

import json
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

import numpy as np
from common import log
from sites import Site, load_sites

import evoload
from evoload.core.quiet import quiet_process
from evoload.features.dataset import DatasetSpec
from evoload.features.windows import sample_windows
from evoload.models.distribution.knots import KNOTS, MEDIAN
from evoload.models.distribution.situation import situation_of
from evoload.models.learners.base import BlendMember
from evoload.training.members import MemberJob

CREDIT = "Fitted on errors of forecasts of 18 buildings: see the data sets' credits in docs/benchmarks.md."
UNITS, STEPS, BATCH, RATE, DECAY = 32, 4000, 1024, 8e-3, 0.25


def rows_of(site: Site) -> list[np.ndarray]:
    """The signs, the error in units of its usual size, and the weight of each row."""
    model = evoload.fit(site.past, country=site.country)
    manifest, history, parts = model.manifest, model.prepare(site.meter)[1], []
    usual, late_model = (each.load(model.files, manifest.floor) for each in (manifest.forecaster, manifest.late))
    tested = np.arange(len(history)) >= len(site.past)
    dataset_spec = DatasetSpec(history, 100_000, 0, end=len(site.past))
    # The saved blend was refitted on its validation weeks, so new trees give the errors there.
    trees = MemberJob(BlendMember(name="boosting", kind="boosting", steps=300), dataset_spec).run()
    held = dataset_spec.validation_rows(trees.regression)
    near, far = (sample_windows(history, tested, rows, 0, late) for rows, late in ((15_000, False), (8000, True)))
    for windows, forecast, calibration, used in (
        (
            held.batch.windows,
            held.batch.to_kw(0.8 * np.asarray(trees.validation)),
            model.manifest.calibration,
            held.target,
        ),
        (near, usual.predict(near), model.manifest.calibration, 0),
        (far, late_model.predict(far), manifest.late_calibration, 0),
    ):
        size = calibration.spread(windows)
        errors = (windows.actual - forecast) / size
        kept = np.isfinite(errors + used)
        parts.append((situation_of(windows, forecast, size)[kept], errors[kept], size[kept] / size.mean()))
    log(site.name)
    return [np.concatenate(each, dtype=np.float32) for each in zip(*parts, strict=True)]


def train(signs: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> dict[str, list[float]]:
    import keras
    from keras import ops

    def pinball(actual: np.ndarray, out: np.ndarray) -> np.ndarray:
        knots = ops.cumsum(ops.exp(ops.clip(out, -8, 4)), axis=-1)
        misses = ops.reshape(actual, (-1, 1)) - (knots - knots[:, MEDIAN, None] + out[:, :1])
        return ops.mean(ops.maximum(levels * misses, (levels - 1) * misses), axis=-1)

    keras.utils.set_random_seed(0)
    levels = np.array(KNOTS, np.float32)
    layers = {name: keras.layers.Dense(UNITS, "silu") for name in ("first", "second")}
    layers["last"] = keras.layers.Dense(len(KNOTS), kernel_initializer="zeros")
    model = keras.Sequential(list(layers.values()))
    rate = keras.optimizers.schedules.CosineDecay(RATE, STEPS)
    model.compile(keras.optimizers.AdamW(rate, weight_decay=DECAY), pinball, steps_per_execution=50)
    epochs = round(STEPS * BATCH / len(errors))
    model.fit(signs, errors, sample_weight=weights, batch_size=BATCH, epochs=epochs, verbose=0)
    return {
        name + suffix: values.astype(float).round(4).tolist()
        for name, layer in layers.items()
        for suffix, values in zip(("", "_bias"), layer.get_weights(), strict=True)
    }


def main(out: Path) -> None:
    quiet_process()
    rows = [rows_of(site) for site in load_sites() if site.tuned_on]
    weights = train(*map(np.concatenate, zip(*rows, strict=True)))
    out.write_text(json.dumps({"credit": CREDIT, "weights": weights}, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
