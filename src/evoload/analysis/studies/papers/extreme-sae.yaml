version: 1
title: The extreme stacked autoencoder
paper: Li and others 2017.
method: >-
  The inputs are the lags whose partial autocorrelation is at least 0.1 in size. Sparse autoencoders are trained a layer
  at a time, under a least-squares output. A grid chooses the layers and their units.
departures:
  - The paper's best grid cell is its test error. Here the grid is scored, and the lags are chosen, before the test period.
  - The paper does not state its split. Here the last 30% is the test.
  - The paper fills readings of zero with a mean. Here they are missing, and the tasks named zeros-kept take them as read.
  - The paper gives no sparsity, penalty or learning rate. Those are ours.
measures: [rmse, mae, mape_pct]
tasks:
  - step: 30min
    load_only: true
    figures: &figures [pacf, overlay, residuals]
    pacf_lags: 150
    models:
      linear: {model: &lags30 {name: linear, lags: pacf, max_lag: 150, scaling: symmetric}}
      bpnn:
        model: {<<: *lags30, name: bpnn, layers: [dense 300 sigmoid], optimizer: sgd, max_steps: 15000, patience: 0}
      svr: {model: {<<: *lags30, name: svr, options: {C: 50, shrinking: false}}}
      grbf: {model: {<<: *lags30, name: grbf}}
      extreme_sae:
        model: {<<: *lags30, name: extreme_sae}
        search: &grid
          genes: {units: [50, 100, 150, 200, 250, 300, 350, 400], depth: 1..4}
          layer: dense {units}
          keep: {units: [50, 100], depth: [2, 4]}
      published_winner: {model: {<<: *lags30, name: extreme_sae, layers: [dense 100, dense 100, dense 100, dense 100]}}
  - step: 30min
    name: 30min-zeros-kept
    keep_zeros: true
    figures: []
    models: &again {linear: {like: linear}, extreme_sae: {like: extreme_sae}}
  - step: 60min
    or_own_step: true
    load_only: true
    figures: *figures
    pacf_lags: 80
    models:
      linear: {model: &lags60 {name: linear, lags: pacf, max_lag: 80, scaling: symmetric}}
      bpnn:
        model: {<<: *lags60, name: bpnn, layers: [dense 200 sigmoid], optimizer: sgd, max_steps: 17000, patience: 0}
      svr: {model: {<<: *lags60, name: svr, options: {C: 80, shrinking: false}}}
      grbf: {model: {<<: *lags60, name: grbf}}
      extreme_sae: {model: {<<: *lags60, name: extreme_sae}, search: *grid}
      published_winner: {model: {<<: *lags60, name: extreme_sae, layers: [dense 50, dense 50]}}
  - {step: 60min, name: 60min-zeros-kept, keep_zeros: true, figures: [], models: *again}
presets:
  quick: {units: null, steps: 8000, trial_rows: 12000, grid: 12}
published:
  fremont:
    30min:
      note: The paper adds up 15-minute readings in kW, from the first one on. Its MRE is the MAPE.
      scores:
        extreme_sae: &best30 {rmse: 22.9015, mae: 13.3865, mape_pct: 2.9174}
        published_winner: *best30
        bpnn: {rmse: 30.8121, mae: 21.3020, mape_pct: 4.1792}
        svr: {rmse: 27.0380, mae: 16.3592, mape_pct: 3.6917}
        grbf: {rmse: 34.2312, mae: 18.0785, mape_pct: 3.8928}
        linear: {rmse: 38.8463, mae: 25.7448, mape_pct: 5.4652}
      tables:
        - title: the lags
          columns: [lags]
          rows: [["1, 2, 3, 19, 31, 32, 36, 37, 39, 40, 42, 43, 44, 45, 46, 47, 48, 49, 51, 95, 96, 97"]]
        - title: test RMSE over the grid
          columns: &depths [units, depth 1, depth 2, depth 3, depth 4]
          rows:
            - [50, 23.48, 23.55, 23.45, 23.18]
            - [100, 22.98, 23.56, 23.37, 22.90]
            - [150, 24.39, 24.29, 24.37, 24.63]
            - [200, 23.94, 24.39, 24.52, 24.28]
            - [250, 23.39, 24.28, 23.87, 24.00]
            - [300, 24.05, 24.28, 24.41, 24.23]
            - [350, 23.95, 23.87, 23.47, 23.90]
            - [400, 23.37, 23.67, 23.57, 23.76]
    60min:
      scores:
        extreme_sae: &best60 {rmse: 59.1812, mae: 33.7168, mape_pct: 3.6420}
        published_winner: *best60
        bpnn: {rmse: 84.9968, mae: 59.2456, mape_pct: 6.3922}
        svr: {rmse: 77.3101, mae: 43.4038, mape_pct: 5.1010}
        grbf: {rmse: 80.7410, mae: 38.6145, mape_pct: 4.2105}
        linear: {rmse: 89.9583, mae: 56.0647, mape_pct: 5.9556}
      tables:
        - title: the lags
          columns: [lags]
          rows: [["1, 2, 3, 6, 7, 8, 10, 12, 16, 19, 20, 21, 22, 23, 24, 25, 26, 47, 48, 49, 72"]]
        - title: test RMSE over the grid
          columns: *depths
          rows:
            - [50, 59.49, 59.18, 59.84, 59.21]
            - [100, 63.35, 63.46, 63.52, 63.15]
            - [150, 62.36, 62.42, 62.98, 63.57]
            - [200, 64.62, 64.94, 65.48, 68.36]
            - [250, 63.95, 63.51, 64.66, 63.96]
            - [300, 65.62, 64.42, 64.13, 64.57]
            - [350, 66.29, 64.97, 66.18, 65.66]
            - [400, 66.31, 64.33, 66.28, 66.38]
