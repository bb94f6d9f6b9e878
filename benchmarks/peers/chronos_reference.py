"""Forecasts by the reference implementation of Chronos-2, to check evoload's forward pass against.

It runs in the peers' environment: `chronos_reference.py FOLDER INPUTS.npz OUT.npy`. A folder that does not exist is
first given a tiny model of the same architecture, with random weights.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from chronos.chronos2.config import Chronos2CoreConfig
from chronos.chronos2.model import Chronos2Model


def make_tiny(folder: Path) -> None:
    torch.manual_seed(0)
    own = dict.fromkeys(("input_patch_size", "input_patch_stride", "output_patch_size"), 16) | {
        "context_length": 256,
        "max_output_patches": 16,
        "quantiles": [0.01, 0.1, 0.5, 0.9, 0.99],
        "time_encoding_scale": 256,
        "use_arcsinh": True,
        "use_reg_token": True,
    }
    model = Chronos2Model(Chronos2CoreConfig(d_model=8, d_kv=4, d_ff=8, num_layers=2, num_heads=2, chronos_config=own))
    for weights in model.parameters():
        torch.nn.init.normal_(weights, std=0.3)
    model.save_pretrained(folder)


def main(folder: Path, inputs: Path, out: Path) -> None:
    if not folder.exists():
        make_tiny(folder)
    past, future = (torch.tensor(np.load(inputs)[name], dtype=torch.float32) for name in ("past", "future"))
    tasks, series, steps = future.shape
    with torch.no_grad():
        found = Chronos2Model.from_pretrained(folder).eval()(
            context=past.flatten(0, 1),
            future_covariates=future.flatten(0, 1),
            group_ids=torch.arange(tasks).repeat_interleave(series),
            num_output_patches=-(-steps // 16),
        )
    np.save(out, found.quantile_preds[::series, :, :steps].transpose(1, 2).numpy())


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
