version: 1
title: A CNN-LSTM behind the meter
paper: Almalaq 2019, chapter 5.
method: >-
  A convolution and an LSTM estimate each sub-metered part from the net load, at steps of 1, 3 and 6 hours, and forecast
  solar output from the net load and the weather, 1, 3 and 6 hours ahead. SVR, an LSTM and a CNN get the same inputs.
  The net load's forecast is the consumption less that of the solar output.
departures:
  - The thesis's home is simulated, and its data is not public.
  - >-
    It does not say whether its three time scales are steps, windows or leads. Here they are steps for the split, and
    leads for the forecast, which is of the hour that ends that long after the last reading.
  - It gives no window, layers or training settings. Those are ours, as are the inputs and the mixed homes of `evoload split`.
  - >-
    Its NRMSE is the RMSE over the mean reading (its equation 1.4.2), which is CV % here. Nights count in that mean.
    The thesis does not say whether they do in its own.
measures: [rmse, cv_pct, mae]
tasks:
  - &split
    name: split-1h
    net_load: split
    step: 1h
    models: &models
      svr: {model: {name: svr, options: {epsilon: 0.05}}}
      lstm:
        model: &network
          {name: lstm, layers: [lstm 24, dense 96, dense 48], optimizer: adam, learning_rate: 0.004, batch_size: 128,
           max_steps: 6000, epochs: 100}
      cnn: {model: {<<: *network, name: cnn, layers: [conv 24 3, pool 2, dense 96, dense 48]}}
      cnn_lstm: {model: {<<: *network, name: cnn_lstm, layers: [conv 24 3, pool 2, lstm 24, dense 96, dense 48]}}
  - {<<: *split, name: split-3h, step: 3h}
  - {<<: *split, name: split-6h, step: 6h}
  - &solar {name: solar-1h, net_load: solar, step: 1h, horizon: 1h, models: *models}
  - {<<: *solar, name: solar-3h, horizon: 3h}
  - {<<: *solar, name: solar-6h, horizon: 6h}
presets:
  quick: {rows: 60000, steps: 2000, units: 96}
elsewhere:
  - title: NRMSE in percent of the solar forecast, for the thesis's simulated home
    columns: [model, 1 hour, 3 hours, 6 hours]
    rows:
      - [svr, 8.964, 9.487, 9.982]
      - [lstm, 6.956, 7.255, 7.940]
      - [cnn, 6.605, 6.726, 7.129]
      - [cnn_lstm, 6.392, 6.569, 6.656]
