version: 1
title: Recurrent and plain networks, a day and a month ahead
paper: Almalaq 2019, chapter 2.1.
method: Four networks with one layer of ten units forecast the next daily mean, and the next monthly mean, from the load alone.
departures:
  - The thesis tests on the last 30%. The daily task tests on the last year, where that is less.
  - The thesis gives no window or optimiser. Those are ours, as are the standard LSTM and GRU cells.
  - evoload has no step longer than a day. For the month it is fitted on days, and run on through each month.
measures: [rmse, cv_pct, mae]
tasks:
  - step: 1d
    test_days: 365
    figures: [daily, overlay]
    models:
      rbf: {model: {name: rbf, window: 7, options: {centres: 10}}}
      mlp:
        model: &network
          {name: mlp, window: 7, layers: [dense 10 sigmoid], optimizer: adam, learning_rate: 0.005, epochs: 300,
           batch_size: 32, patience: 0}
      lstm: {model: {<<: *network, name: lstm, layers: [lstm 10]}}
      gru: {model: {<<: *network, name: gru, layers: [gru 10]}}
  - step: 1d
    monthly: true
    models:
      rbf: {like: rbf, model: &months {window: 1}}
      mlp: {like: mlp, model: *months}
      lstm: {like: lstm, model: *months}
      gru: {like: gru, model: *months}
presets:
  quick: {steps: 9000, readings: 4000}
published:
  household:
    1d:
      note: The published figures are for the last 30%, about 14 months.
      scores:
        rbf: {rmse: 0.281, cv_pct: 25.738}
        mlp: {rmse: 0.277, cv_pct: 25.354}
        lstm: {rmse: 0.266, cv_pct: 24.327}
        gru: {rmse: 0.247, cv_pct: 24.308}
    1month:
      scores:
        rbf: {rmse: 0.179, cv_pct: 16.417}
        mlp: {rmse: 0.156, cv_pct: 14.141}
        lstm: {rmse: 0.126, cv_pct: 11.471}
        gru: {rmse: 0.126, cv_pct: 11.468}
  school:
    1d:
      scores:
        rbf: {rmse: 1.995, cv_pct: 38.686}
        mlp: {rmse: 1.895, cv_pct: 36.618}
        lstm: {rmse: 1.889, cv_pct: 36.594}
        gru: {rmse: 1.885, cv_pct: 36.587}
    1month:
      scores:
        rbf: {rmse: 1.877, cv_pct: 36.410}
        mlp: {rmse: 1.145, cv_pct: 23.003}
        lstm: {rmse: 1.069, cv_pct: 21.474}
        gru: {rmse: 1.082, cv_pct: 21.503}
