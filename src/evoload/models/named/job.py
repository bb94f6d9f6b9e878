"""The job that fits any of the papers' models. Each forecasts alone, and is no member of the blend."""

from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from evoload.core.config.models import ModelSpec
from evoload.core.errors import NotEnoughHistoryError, SettingsError
from evoload.features.dataset import LabelledRows
from evoload.features.history import History
from evoload.features.splits import validation_mask
from evoload.features.windows import Windows, sample_windows, within
from evoload.models.architecture import weights_to_bytes
from evoload.models.named.arima import fit_arima
from evoload.models.named.forecaster import NamedForecaster, NamedRecord
from evoload.models.named.network import Network
from evoload.models.named.regressors import Regressor
from evoload.models.named.table import InputTable, table_for

_MOST_VALIDATION_ROWS, _MOST_SCORED_FIT_ROWS = 30_000, 10_000
_MOST_CELLS = 25_000_000
"""Unless the user gives `rows`, a wide table gets fewer of them."""
_PACF_DAYS, _PACF_LAGS, _MOST_PACF_STEPS = 3.25, (30, 200), 200_000


@dataclass(frozen=True)
class NamedFit:
    forecaster: NamedForecaster
    spec: ModelSpec
    """With its defaults filled in."""
    validation_rmse: float
    fit_rmse: float
    """Both are in kW, and from before any refit."""
    rows_used: int
    notes: tuple[str, ...]
    columns: tuple[str, ...]
    importances: dict[str, float] | None
    validation: np.ndarray
    """The forecast of the job's `validation_windows`, from before any refit."""

    @property
    def record(self) -> NamedRecord:
        kind = self.forecaster.regressor.kind
        return NamedRecord(spec=self.spec, kind=kind, table=self.forecaster.table, notes=self.notes)

    @property
    def files(self) -> dict[str, bytes]:
        regressor = self.forecaster.regressor
        return {self.record.file: regressor.graph or weights_to_bytes(regressor.arrays)}


@dataclass(frozen=True, eq=False)
class NamedLearner:
    """Fit on the targets before `end` that are `allowed`, but for their last fifth, which is the validation."""

    history: History
    spec: ModelSpec
    seed: int = 0
    end: int | None = None
    allowed: np.ndarray | None = None
    refit: bool = False
    """Then fit again with that fifth. A network takes the steps that early stopping chose."""

    def prepare(self) -> None:
        if self.spec.is_network:
            import_module("evoload.models.tf.stack_trainer")

    def masks(self) -> tuple[np.ndarray, np.ndarray]:
        """The intervals to fit on, and those to validate on."""
        actual = self.history.scored[: self.end]
        if self.allowed is not None:
            actual = actual[: len(self.allowed)]
            actual = np.where(self.allowed[: len(actual)], actual, np.nan)
        held = validation_mask(actual, self.history.task, spread=False)
        return ~np.isnan(actual) & ~held, held

    def validation_windows(self) -> tuple[Windows, np.ndarray]:
        """The windows to validate on, and which of their targets count. Every model and seed gets the same."""
        return self._draw(self.masks()[1], _MOST_VALIDATION_ROWS, seed=0)

    def run(self) -> NamedFit:
        if not self.spec.is_named:
            raise SettingsError("This needs a named model, such as ridge or lstm, and not evoload's own.")
        spec, (fit, held) = self.spec.with_defaults(self.history.task.horizon_steps), self.masks()
        validation, seen = self.validation_windows(), self._draw(fit, _MOST_SCORED_FIT_ROWS, self.seed)
        forecaster, used = self._fit(spec, fit, validation)
        forecast = forecaster.predict(validation[0])
        steps = forecaster.regressor.steps
        errors = _rmse(*validation, forecast), _rmse(*seen, forecaster.predict(seen[0]))
        if self.refit:
            again = spec.model_copy(update={"max_steps": steps}) if steps else spec
            forecaster, used = self._fit(again, fit | held, None)
        table, regressor = forecaster.table, forecaster.regressor
        columns, shares = table.columns if table else (), regressor.importances
        return NamedFit(
            forecaster,
            spec if table is None else spec.model_copy(update={"rows": self._rows(spec, table)}),
            *errors,
            rows_used=used,
            notes=regressor.notes,
            columns=columns,
            importances=None if shares is None else dict(zip(columns, shares.tolist(), strict=True)),
            validation=forecast,
        )

    def _fit(
        self, spec: ModelSpec, allowed: np.ndarray, validation: tuple[Windows, np.ndarray] | None
    ) -> tuple[NamedForecaster, int]:
        """The forecaster, and the number of rows that it was fitted on."""
        history, table, readings = self.history, None, int(allowed.sum())
        if spec.name == "arima":
            regressor, count, _ = fit_arima(spec, history, allowed)
            available, cut, which = readings, readings > (spec.rows or 0), f"the last {count:,}"
        else:
            table = table_for(spec, history.task, self._lags(spec, allowed))
            windows, used = self._draw(allowed, most := self._rows(spec, table), self.seed)
            table = table.scaled_on(windows, used, spec.scaling or "minmax")
            held = table.rows(*validation) if validation and spec.is_network else None
            regressor, count = _regress(spec, table, table.rows(windows, used), held, self.seed), int(used.sum())
            available, which = readings * history.task.horizon_steps, f"a random {count:,}"
            cut = used.size + used.shape[1] > most and count < available
        if cut:
            note = f"{spec.name} was fitted on {which} of {available:,} rows. `model.rows` sets how many."
            regressor = replace(regressor, notes=(note, *regressor.notes))
        floor = 0.0 if history.actual[: len(allowed)][allowed].min() >= 0 else None
        return NamedForecaster(spec.name, regressor, table, floor), count

    def _rows(self, spec: ModelSpec, table: InputTable) -> int:
        return self.spec.rows or min(spec.rows or 0, _MOST_CELLS // len(table.columns))

    def _lags(self, spec: ModelSpec, allowed: np.ndarray) -> tuple[int, ...]:
        if isinstance(spec.lags, tuple):
            return spec.lags
        if spec.lags is None:
            return tuple(range(1, (spec.window or 1) + 1))
        from evoload.models.named.lags import pacf_lags

        at = np.flatnonzero(allowed)
        values = np.where(allowed, self.history.actual[: len(allowed)], np.nan)[at[0] : at[-1] + 1][-_MOST_PACF_STEPS:]
        furthest = spec.max_lag or int(np.clip(_PACF_DAYS * self.history.task.day_steps, *_PACF_LAGS))
        return pacf_lags(values, furthest)

    def _draw(self, allowed: np.ndarray, rows: int, seed: int) -> tuple[Windows, np.ndarray]:
        if allowed.any():
            windows = sample_windows(self.history, allowed, rows, seed)
            if (used := within(windows, allowed)).any():
                return windows, used
        raise NotEnoughHistoryError(f"There are too few readings to fit {self.spec.name} on. Add more history.")


def _regress(spec: ModelSpec, table: InputTable, fit: LabelledRows, held: LabelledRows | None, seed: int) -> Regressor:
    """Each family's library is imported only when it is needed."""
    if spec.is_network:
        from evoload.models.tf.stack_trainer import fit_network

        return fit_network(Network.of(spec, table), spec, fit, held, seed)
    if spec.name == "extreme_sae":
        from evoload.models.named.autoencoder import fit_autoencoders

        return fit_autoencoders(spec, *fit, seed)
    if spec.name in ("rbf", "grbf"):
        from evoload.models.named.radial import fit_radial

        return fit_radial(spec, *fit, seed)
    from evoload.models.named.classical import fit_estimator, to_regressor

    return to_regressor(fit_estimator(spec, *fit, seed), *fit)


def _rmse(windows: Windows, used: np.ndarray, forecast: np.ndarray) -> float:
    if not np.isfinite(forecast).all():
        raise FloatingPointError("the forecasts are not finite")
    return float(np.sqrt(np.mean((windows.actual - forecast)[used] ** 2)))
