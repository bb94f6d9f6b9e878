version: 1
title: The best window for an LSTM and a CNN
paper: Tomar and others 2022.
method: >-
  Each network forecasts the next day's mean from the last N days of all the meter's columns, as z-scores. A sweep finds
  N. The last year is the test.
departures:
  - The sweep and the early stopping use validation, never the test year.
  - The paper fills missing minutes with the median. Here a day is the mean of the readings that it has.
  - The variants of its tables 5 and 6 take the window that the sweep found for their kind. The paper gives none.
  - The 0-to-1 scale divides by the range of the daily means before the test period.
sensors: true
measures: [rmse, rmse_0_to_1, mse, r2]
tasks:
  - step: 1d
    test_days: 365
    load_only: true
    figures: [summary, daily, overlay]
    models:
      lstm:
        model: &network
          {name: lstm, layers: [lstm 128 relu 0.2, dropout 0.2, lstm 64 relu 0.2, dropout 0.2], inputs: [sensors], scaling: standard,
           optimizer: adam, learning_rate: 0.001, batch_size: 128, epochs: 100, patience: 4}
        search: &sweep {genes: {window: 1..21}}
      cnn:
        model: {<<: *network, name: cnn, layers: [conv 64 3, conv 128 1], optimizer: adamax}
        search: *sweep
      lstm_sgd_128x3:
        {like: lstm, model: {optimizer: sgd, learning_rate: 0.01, layers: [lstm 128 relu 0.2, lstm 128 relu 0.2, lstm 128 sigmoid 0.2]}}
      lstm_128: {like: lstm, model: {layers: [lstm 128 relu 0.2, dropout 0.2]}}
      lstm_32: {like: lstm, model: {layers: [lstm 32 relu 0.2, dropout 0.2]}}
      cnn_adagrad: {like: cnn, model: {optimizer: adagrad}}
      cnn_128_264: {like: cnn, model: {layers: [conv 128 3, conv 264 1]}}
      cnn_adam: {like: cnn, model: {optimizer: adam}}
      cnn_kernels_3_3: {like: cnn, model: {layers: [conv 64 3, conv 128 3]}}
      lstm_7_days: {like: lstm, model: {window: 7}}
      cnn_7_days: {like: cnn, model: {window: 7}}
presets:
  quick: {units: null, adam: null, grid: 11, trial_steps: 400}
published:
  household:
    1d:
      note: >-
        The paper says that its errors are in the original scale, but they are under a third of persistence's in kW.
        Compare them with the 0-to-1 column too.
      scores:
        lstm: {rmse: 0.0693, mse: 0.0048, r2: 0.9679}
        cnn: {rmse: 0.0836, mse: 0.0069, r2: 0.9622}
        lstm_sgd_128x3: {rmse: 0.0722}
        lstm_128: {rmse: 0.0764}
        lstm_32: {rmse: 0.0877}
        cnn_adagrad: {rmse: 0.1330}
        cnn_128_264: {rmse: 0.1201}
        cnn_adam: {rmse: 0.1183}
        cnn_kernels_3_3: {rmse: 0.1110}
      tables:
        - {title: the best windows, columns: [model, days], rows: [[lstm, "7, 12, 14"], [cnn, "4, 5, 8"]]}
        - title: each column, by the minute
          columns: [column, min, 25%, 50%, mean, 75%, max, std]
          rows:
            - [active power, 0.076, 0.308, 0.602, 1.092, 1.528, 11.122, 1.055]
            - [reactive power, 0, 0.048, 0.1, 0.124, 0.194, 1.39, 0.113]
            - [voltage, 223.2, 239, 241, 240.8, 242.9, 254.2, 3.239]
            - [intensity, 0.2, 1.4, 2.6, 4.628, 6.4, 48.4, 4.435]
            - [sub-meter 1, 0, 0, 0, 1.122, 0, 88, 6.139]
            - [sub-meter 2, 0, 0, 0, 1.299, 1, 80, 5.794]
            - [sub-meter 3, 0, 0, 1, 6.458, 17, 31, 8.436]
