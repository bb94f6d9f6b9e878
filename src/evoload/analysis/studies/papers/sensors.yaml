version: 1
title: An LSTM-GRU on all of a building's sensors
paper: Almalaq 2019, chapter 3.
method: >-
  Two LSTM and two GRU layers forecast one step from the recent past of the load and of every sensor. Six rivals get the
  same inputs. Then each group of sensors is left out in turn.
departures:
  - The thesis's building, with its 147 columns, is private.
  - The thesis tests on two months of nine. Here the last 30% is the test, and groups are compared on validation.
  - The thesis gives no window, units, batch size or learning rate. Those are ours, as are the standard cells.
  - It does not say how its day was corrupted. Here the readings are drawn at random, before the test period.
  - Its other control settings are its building's own. Here each group of sensors moves by a standard deviation.
sensors: true
measures: [rmse, cv_pct, mae, mape_pct]
tasks:
  - step: 5min
    or_own_step: true
    load_only: true
    figures: [daily, overlay]
    analyses: {ablation: lstm_gru, corrupted_day: lstm_gru, controls: lstm_gru}
    models:
      linear: {model: &table {name: linear, window: 6, inputs: [sensors, weather], scaling: minmax}}
      knn: {model: {<<: *table, name: knn}}
      decision_tree: {model: {<<: *table, name: decision_tree}}
      mlp:
        model: &network
          {<<: *table, name: mlp, layers: [dense 32], optimizer: sgd, learning_rate: 0.01, epochs: 300, batch_size: 64,
           patience: 0}
      lstm: {model: {<<: *network, name: lstm, layers: [lstm 32]}}
      gru: {model: {<<: *network, name: gru, layers: [gru 32]}}
      lstm_gru: {model: {<<: *network, name: lstm_gru, layers: [lstm 32, lstm 32, gru 32, gru 32]}}
presets:
  quick: {steps: 2500, values: 3000000}
elsewhere:
  - title: RMSE on the thesis's building
    columns: [model, RMSE]
    rows: [[lstm_gru, 7.13], [gru, 7.64], [lstm, 8.70], [linear, 6.85]]
  - title: Its trial of a corrupted day
    columns: [lstm_gru, RMSE]
    rows: [[with the corrupted day, 10.980], [retrained with it restored, 10.344]]
