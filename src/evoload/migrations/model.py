"""Brings the manifest of a saved model from formats 1 to 5 to today's, such that it gives the figures that it gave."""

from typing import Any

import numpy as np

from evoload.features.seasonal import lead_band
from evoload.features.task import ForecastTask
from evoload.models.distribution.knots import KNOT_SCORES, normal_scores, values_at

Json = dict[str, Any]

_KEPT = ("evoload_version", "name", "fitted_until", "data_hash", "floor", "validation", "pretrained", "files")
_WEATHER_NOTE = "Scores take "
_FIVE_LEVELS = normal_scores((0.05, 0.1, 0.5, 0.9, 0.95))
_ERRORS_A_SCORE = 100.0
"""Errors in units of their usual size become normal scores by this divisor, so that none is cut off as too far out."""


def upgrade_manifest(old: Json) -> Json:
    """The content of manifest.json as format 6 has it."""
    if old["format_version"] >= 6:
        return old
    notes = old.get("notes", ())
    new = {key: old[key] for key in _KEPT if key in old} | {
        "format_version": 6,
        "task": _renamed(old["frame"], "close_up", "short_horizon"),
        "forecaster": _forecaster(old),
        "calibration": _calibration(old["calibration"]),
        "weather_notes": [note for note in notes if note.startswith(_WEATHER_NOTE)],
        "notes": [note for note in notes if not note.startswith(_WEATHER_NOTE)],
    }
    return new | {"late": _late_model(old["late"], new) if old.get("late") else _missing_late_model(new)}


def _renamed(values: Json, old: str, new: str) -> Json:
    return {new if key == old else key: value for key, value in values.items()}


def _forecaster(old: Json) -> Json:
    """The kind of a model showed in which of its fields were filled."""
    if old.get("long_range"):
        return {"kind": "long_range", "additive_share": 1.0}
    if old.get("named"):
        return {"kind": "named", "named": old["named"]}
    if old.get("scaler"):
        members = {"members": old.get("parts", ()), "no_weather_model": old.get("spare")}
        return {"kind": "blend", "regression": old["scaler"], **members}
    return {"kind": "baseline", "name": (old.get("pretrained") or {}).get("baseline") or old["name"]}


def _late_model(late: Json, new: Json) -> Json:
    if new["forecaster"]["kind"] == "long_range":
        forecaster = new["forecaster"]
    else:
        forecaster = _forecaster(late | {"parts": [late["trees"]] if late.get("trees") else []})
    return {"forecaster": forecaster, "calibration": _calibration(late["calibration"]), "gain": late.get("gain", 1.0)}


def _missing_late_model(new: Json) -> Json:
    """Formats 1 and 2 had none. A blend's regression goes on with its last weights, and others repeat last week.

    Either is taken to err as much as last week's readings did on validation, until recent errors show otherwise.
    """
    forecaster: Json = {"kind": "baseline", "name": "seasonal_naive"}
    if regression := new["forecaster"].get("regression"):
        bands = int(lead_band(np.array(ForecastTask.model_validate(new["task"]).reach_steps))) + 1
        weights = np.take(regression["weights"], range(bands), axis=0, mode="clip").tolist()
        forecaster = {"kind": "blend", "regression": regression | {"weights": weights}}
    size = max(new["validation"]["seasonal_naive"]["mae"] or 0.0, new["calibration"]["by_band"][-1])
    return {"forecaster": forecaster, "calibration": new["calibration"] | {"by_band": [size], "without_weather": 1.0}}


def _calibration(old: Json) -> Json:
    """Formats 1 to 3 had no shape, but four quantiles of the errors: for each band of leads, and for all together.

    A shape that gives the network no share, and whose normal scores are just the errors, gives the same four.
    """
    new = _renamed(old, "optimism", "in_sample_ratio")
    if old.get("shape"):
        return new
    pooled = _knots(old["pooled"])
    shape = {
        "plain": (KNOT_SCORES * _ERRORS_A_SCORE).tolist(),
        "trust": 0.0,
        "scores": (pooled / _ERRORS_A_SCORE).tolist(),
        "lead_shifts": [(_knots(each) - pooled).tolist() for each in old["quantiles"]],
    }
    return new | {"shape": shape}


def _knots(four: list[float]) -> np.ndarray:
    """The forecast stood for the median."""
    median = np.clip(0, four[1], four[2])
    return values_at(np.array([*four[:2], median, *four[2:]]), KNOT_SCORES, _FIVE_LEVELS)
