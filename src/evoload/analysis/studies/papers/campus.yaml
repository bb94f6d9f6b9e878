version: 1
title: A CNN-GRU on five buildings
paper: Almalaq 2019, chapter 4.
method: >-
  Two convolutions, a pooling and two GRU layers forecast one step of each building's load, at steps from 5 minutes to a
  day. At the finest step they meet five rivals, are fitted season by season, and are cross-validated.
departures:
  - The thesis's five buildings are private.
  - The thesis gives no window, filters, units, batch size or learning rate. Those are ours, as are the standard cells.
  - A fit on one season, or on working days, still reads the steps just before each target, whatever their day.
  - Each such fit is compared with one on all the earlier readings, and both are scored on the same timestamps.
buildings: 5
measures: [cv_pct, rmse, mae]
tasks:
  - step: 5min
    or_own_step: true
    figures: [daily, heat_map, overlay]
    analyses: {seasons: cnn_gru, folds: cnn_gru}
    models:
      arima: {model: {name: arima}}
      mlp:
        model: &network
          {name: mlp, window: 24, layers: [dense 32], scaling: minmax, optimizer: sgd, learning_rate: 0.01, epochs: 300,
           batch_size: 64, patience: 0}
      lstm: {model: {<<: *network, name: lstm, layers: [lstm 32]}}
      gru: {model: {<<: *network, name: gru, layers: [gru 32]}}
      cnn: {model: {<<: *network, name: cnn, layers: [conv 32 3, conv 32 3, pool 2]}}
      cnn_gru: &proposed {model: {<<: *network, name: cnn_gru, layers: [conv 32 3, conv 32 3, pool 2, gru 32, gru 32]}}
  - &coarser {step: 30min, figures: [], models: {cnn_gru: *proposed}}
  - {<<: *coarser, step: 60min}
  - {<<: *coarser, step: 6h}
  - {<<: *coarser, step: 1d, analyses: {weekdays: cnn_gru}}
presets:
  quick:
    readings: 30000
    units: 16
    steps: 600
    slow_rows: 2000
    folds: 5
    evoload:
      search: {population: 4, generations: 1, survivors: 1, short_steps: 100, long_steps: 200, rows: 20000}
      train: {networks: 1, max_steps: 600, trees: 150}
elsewhere:
  - title: The thesis's five buildings
    columns: [model, NRMSE]
    rows: [[cnn_gru, 9 to 40% under its rivals]]
