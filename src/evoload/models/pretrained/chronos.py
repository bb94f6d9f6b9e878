"""The forward pass of Chronos-2 (Ansari and others 2025, arXiv:2510.15821), in NumPy.

Each series is cut into patches, one token each. Every block attends along time, then across the series of a task, and
ends with a feed-forward layer. The tokens of the future are read out as quantiles.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

CONFIG, WEIGHTS = "config.json", "model.safetensors"
_ARCHITECTURE = "Chronos2Model"
_HIDDEN = np.float32(-1e30)
_FLAT_SCALE = 1e-5
_TOKENS_AT_ONCE = 1500
_LONGEST_HEADER = 2**24


class Chronos:
    """A Chronos-2 network from a folder. The weights are mapped, not copied, so that processes share them.

    Raises:
        ValueError: If the folder holds another kind of model, or a damaged one.
    """

    def __init__(self, folder: Path) -> None:
        try:
            config = json.loads((folder / CONFIG).read_bytes())
            if _ARCHITECTURE not in config["architectures"] or config["dense_act_fn"] != "relu":
                raise ValueError("it is not a Chronos-2 model")
            own = config["chronos_config"]
            self.levels = np.array(own["quantiles"])
            self.longest_context: int = own["context_length"]
            self._patch: int = own["input_patch_size"]
            self.longest_horizon: int = self._patch * own["max_output_patches"]
            self._time_scale = own.get("time_encoding_scale") or self.longest_context
            self._arcsinh, self._separator = own["use_arcsinh"], own["use_reg_token"]
            self._blocks, self._heads = config["num_layers"], config["num_heads"]
            self._epsilon = config["layer_norm_epsilon"]
            self._frequencies = config.get("rope_theta", 1e4) ** -(np.arange(0, config["d_kv"], 2) / config["d_kv"])
            self._weights = _mapped(folder / WEIGHTS)
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise ValueError("its files are damaged, or are not those of a Chronos-2 model") from error

    def quantiles(self, past: np.ndarray, future: np.ndarray) -> np.ndarray:
        """Forecast the first series of each task: (tasks, steps, levels).

        `past` is (tasks, series, context) and `future` is (tasks, series, steps). Both are NaN where nothing is known.
        """
        tokens = past.shape[1] * ((past.shape[2] + future.shape[2]) // self._patch + 3)
        size = max(1, _TOKENS_AT_ONCE // tokens)
        return np.concatenate(
            [self._forward(past[at : at + size], future[at : at + size]) for at in range(0, len(past), size)]
        )

    def _forward(self, past: np.ndarray, future: np.ndarray) -> np.ndarray:
        known = np.ma.masked_invalid(past)
        center, spread = known.mean(axis=-1).filled(0)[..., None], known.std(axis=-1).filled(1)[..., None]
        spread = np.where(spread > 0, spread, _FLAT_SCALE)
        before = self._patches((past - center) / spread, is_past=True)
        after = self._patches((future - center) / spread, is_past=False)
        tokens = [self._residual_block("input_patch_embedding", each) for each in (before, after)]
        if self._separator:
            separator = self._weights["shared.weight"][1]
            tokens.insert(1, np.broadcast_to(separator, (*past.shape[:2], 1, len(separator))))
        state = np.concatenate(tokens, axis=2)
        hidden = np.zeros(state.shape[:3], np.float32)
        hidden[..., : before.shape[2]] = _HIDDEN * ~before[..., -self._patch :].any(axis=-1)
        for number in range(self._blocks):
            state = self._block(f"encoder.block.{number}.layer", state, hidden)
        last = self._normalised("encoder.final_layer_norm", state[:, 0, -after.shape[2] :])
        out = self._residual_block("output_patch_embedding", last).reshape(len(past), -1, len(self.levels), self._patch)
        scaled = out.swapaxes(2, 3).reshape(len(past), -1, len(self.levels))[:, : future.shape[2]].astype(np.float64)
        return center[:, :1] + spread[:, :1] * (np.sinh(scaled) if self._arcsinh else scaled)

    def _patches(self, values: np.ndarray, is_past: bool) -> np.ndarray:
        """Each patch's times, values and which of them are known. The padding is on the side away from the origin."""
        extra = -values.shape[-1] % self._patch
        values = np.pad(values, ((0, 0), (0, 0), (extra, 0) if is_past else (0, extra)), constant_values=np.nan)
        times = (np.arange(values.shape[-1]) - is_past * values.shape[-1]) / self._time_scale
        squashed = np.nan_to_num(np.arcsinh(values) if self._arcsinh else values)
        parts = np.broadcast_arrays(times, squashed, ~np.isnan(values))
        return np.concatenate([part.reshape(*values.shape[:2], -1, self._patch) for part in parts], -1, dtype="f4")

    def _block(self, name: str, state: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        state = state + self._attention(f"{name}.0", state, hidden, rotate=True)
        state += self._attention(f"{name}.1", state.swapaxes(1, 2), hidden.swapaxes(1, 2), rotate=False).swapaxes(1, 2)
        wide = self._linear(f"{name}.2.mlp.wi", self._normalised(f"{name}.2.layer_norm", state))
        return state + self._linear(f"{name}.2.mlp.wo", np.maximum(wide, 0, out=wide))

    def _attention(self, name: str, state: np.ndarray, hidden: np.ndarray, rotate: bool) -> np.ndarray:
        """Along the third axis. As in T5, the scores are not divided by the root of the width."""
        state = self._normalised(f"{name}.layer_norm", state)
        projections = (self._linear(f"{name}.self_attention.{part}", state) for part in "qkv")
        query, key, value = (each.reshape(*state.shape[:3], self._heads, -1).swapaxes(2, 3) for each in projections)
        if rotate:
            query, key = self._rotated(query), self._rotated(key)
        scores = query @ key.swapaxes(-1, -2) + hidden[:, :, None, None]
        scores = np.exp(np.maximum(scores - scores.max(axis=-1, keepdims=True), -60))  # subnormal numbers are slow
        mixed = (scores / scores.sum(axis=-1, keepdims=True)) @ value
        return self._linear(f"{name}.self_attention.o", mixed.swapaxes(2, 3).reshape(*state.shape[:3], -1))

    def _rotated(self, values: np.ndarray) -> np.ndarray:
        """Rotary position encoding."""
        angles = np.outer(np.arange(values.shape[-2]), self._frequencies).astype(np.float32)
        (first, second), cos, sin = np.split(values, 2, axis=-1), np.cos(angles), np.sin(angles)
        return np.concatenate([first * cos - second * sin, second * cos + first * sin], axis=-1)

    def _normalised(self, name: str, state: np.ndarray) -> np.ndarray:
        size = np.sqrt(np.mean(state**2, axis=-1, keepdims=True) + self._epsilon)
        return state / size * self._weights[f"{name}.weight"]

    def _residual_block(self, name: str, values: np.ndarray) -> np.ndarray:
        inner = np.maximum(self._linear(f"{name}.hidden_layer", values), 0)
        return self._linear(f"{name}.output_layer", inner) + self._linear(f"{name}.residual_layer", values)

    def _linear(self, name: str, values: np.ndarray) -> np.ndarray:
        out = values.reshape(-1, values.shape[-1]) @ self._weights[f"{name}.weight"].T
        if (bias := self._weights.get(f"{name}.bias")) is not None:
            out += bias
        return out.reshape(*values.shape[:-1], -1)


def _mapped(path: Path) -> Mapping[str, np.ndarray]:
    """A safetensors file's arrays. Its own library would copy them, which doubles the memory while it loads."""
    content = np.asarray(np.memmap(path, np.uint8, "r"))
    start = 8 + min(int.from_bytes(content[:8].tobytes(), "little"), _LONGEST_HEADER)
    index = json.loads(content[8:start].tobytes().decode("utf-8", "replace"))
    index.pop("__metadata__", None)
    if any(entry["dtype"] != "F32" for entry in index.values()):
        raise ValueError("its weights are not 32-bit numbers")
    if any(start + entry["data_offsets"][1] > len(content) for entry in index.values()):
        raise ValueError(f"{WEIGHTS} is cut short")
    return {
        name: np.ndarray(entry["shape"], "<f4", content, start + entry["data_offsets"][0])
        for name, entry in index.items()
    }
