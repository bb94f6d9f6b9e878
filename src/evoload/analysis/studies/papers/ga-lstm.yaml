version: 1
title: An LSTM whose window and units a genetic algorithm chooses
paper: Almalaq and Zhang 2018.
method: >-
  A binary GA finds the window and the units of one layer, keeps them, and then searches a second and a third layer.
  Each model forecasts one step from the load alone.
departures:
  - The paper scores the GA's candidates on its test set. Here they are scored on validation.
  - The paper gives no window for its rivals, no batch size or learning rate, and no ranges for the GA-ANN. Those are ours.
  - ARIMA's order is chosen from the data, as the paper states none.
sensors: true
tasks:
  - step: 1min
    or_own_step: true
    load_only: true
    figures: [daily, heat_map, overlay]
    analyses: {folds: ga_lstm}
    models:
      arima: {model: {name: arima}}
      decision_tree: {model: {name: decision_tree, window: 10}}
      knn: {model: {name: knn, window: 10}}
      ga_ann:
        model: &network
          {name: mlp, window: 10, layers: [], scaling: minmax, optimizer: sgd, learning_rate: 0.01, epochs: 300,
           batch_size: 64, patience: 0}
        search: &search
          strategy: ga
          genes: {window: 1..64, units: 1..1024}
          layer: dense {units}
          population: 20
          generations: 20
          ga: {encoding: binary, selection: tournament, crossover: one_point, crossover_rate: 0.7, mutation_rate: 0.015,
               elites: 1}
      mlp_1: {model: {<<: *network, layers: [dense 10]}}
      mlp_2: {model: {<<: *network, layers: [dense 10, dense 5]}}
      mlp_3: {model: {<<: *network, layers: [dense 10, dense 5, dense 2]}}
      lstm_1: {model: {<<: *network, name: lstm, layers: [lstm 10]}}
      lstm_2: {model: {<<: *network, name: lstm, layers: [lstm 10, lstm 5]}}
      lstm_3: {model: {<<: *network, name: lstm, layers: [lstm 10, lstm 5, lstm 2]}}
      ga_lstm_1:
        model: {<<: *network, name: lstm}
        search: {<<: *search, layer: "lstm {units}"}
      ga_lstm_2:
        like: ga_lstm_1
        search: &deeper {<<: *search, layer: "lstm {units}", genes: {units: 1..1024}}
      ga_lstm_3: {like: ga_lstm_2, search: *deeper}
      ga_lstm: {staged: [ga_lstm_1, ga_lstm_2, ga_lstm_3]}
      published_winner: {model: {<<: *network, name: lstm, window: 23, layers: [lstm 139]}}
presets:
  quick:
    readings: 2100000
    values: 15000000
    slow_rows: 2000
    stretch: 300000
    steps: 1500
    units: 24
    window: 24
    full_size: [published_winner]
    evoload:
      train: {rows: 350000, trees: 600, max_steps: 6000, networks: 2}
  standard:
    evoload:
      search: {population: 8, generations: 2, survivors: 2, long_steps: 900, rows: 100000, stop_early: false,
               space: {window: [8, 48], units: [8, 32], layers: [1, 1]}}
      train: {rows: 1500000, trees: 1200, max_steps: 15000, networks: 1}
published:
  household:
    1min:
      note: The paper uses the load alone, as evoload_load_only does. It does not report persistence.
      scores:
        arima: {rmse: 0.264, cv_pct: 24.170, mae: 0.095}
        decision_tree: {rmse: 0.233, cv_pct: 21.321, mae: 0.085}
        knn: {rmse: 0.258, cv_pct: 23.672, mae: 0.111}
        ga_ann: {rmse: 0.223, cv_pct: 20.158, mae: 0.072}
        mlp_1: {rmse: 0.232, cv_pct: 20.934, mae: 0.083}
        mlp_2: {rmse: 0.231, cv_pct: 20.844, mae: 0.081}
        mlp_3: {rmse: 0.231, cv_pct: 20.844, mae: 0.079}
        lstm_1: {rmse: 0.235, cv_pct: 21.205, mae: 0.084}
        lstm_2: {rmse: 0.233, cv_pct: 21.025, mae: 0.084}
        lstm_3: {rmse: 0.238, cv_pct: 21.476, mae: 0.086}
        ga_lstm_1: &best {rmse: 0.1943, cv_pct: 17.526, mae: 0.062}
        ga_lstm_2: {rmse: 0.217, cv_pct: 19.581, mae: 0.071}
        ga_lstm_3: {rmse: 0.225, cv_pct: 20.303, mae: 0.074}
        ga_lstm: *best
        published_winner: *best
      tables:
        - title: what the GA chose
          columns: [model, units, window]
          rows: [[ga_lstm_1, "139", 23], [ga_lstm_2, "139, 43", 23], [ga_lstm_3, "139, 43, 64", 23]]
        - title: RMSE in the ten folds
          columns: ["1", "2", "3", "4", "5", "6", "7", "8", "9", "10", mean, SD]
          rows: [[0.221, 0.237, 0.220, 0.212, 0.219, 0.213, 0.203, 0.212, 0.202, 0.197, 0.213, 0.012]]
elsewhere:
  - title: RMSE on the school's 5-minute readings
    columns: [model, RMSE, settings]
    rows: [[ga_lstm, 0.427, "459 units, window 42"], [lstm, 0.478, ""]]
