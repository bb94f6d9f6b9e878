version: 1
title: Seven models ranked, the best tuned, and an LSTM whose lags and layers a GA chooses
paper: Bouktif and others 2018.
method: >-
  Seven models forecast one step from lags, the calendar and any weather. Extra trees are then improved by feature
  elimination and a grid. A roulette GA picks the lags and the number of layers of an LSTM on the load alone.
departures:
  - The paper ranks its models, and draws its learning curve, on the test set. Here both use validation.
  - The paper does not say how many lags the seven models start with, nor which grid it searched. Those are ours.
  - Our copy of the paper ends before the LSTM's units, training and results. The first two are ours.
  - The paper's calendar has the month and the quarter too. Here the MLP may stop before its 300 epochs.
  - The day-ahead task is not in the paper. Its forecasts start at midnight.
  - >-
    Our copy does not say how the medium term was scored. Here it is the one-step error over stretches of up to some
    months, and the next month's mean from the twelve before it.
tasks:
  - step: 30min
    or_own_step: true
    figures: [summary, daily, boxes, weather, overlay, periods, season]
    analyses: {importances: extra_trees, learning_curve: extra_trees_tuned}
    models:
      linear: {model: &table {name: linear, window: 30, inputs: [calendar, weather], scaling: minmax}}
      ridge: {model: {<<: *table, name: ridge, options: {alpha: 0.8}}}
      knn: {model: {<<: *table, name: knn, options: {n_neighbors: 5}}}
      random_forest:
        model:
          <<: *table
          name: random_forest
          options: &trees
            {n_estimators: 125, max_depth: 100, min_samples_split: 4, min_samples_leaf: 4, max_features: 1.0,
             max_leaf_nodes: null}
      gradient_boosting:
        model: {<<: *table, name: gradient_boosting, options: {<<: *trees, max_depth: 75, subsample: 1.0}}
      mlp: {model: {<<: *table, name: mlp, optimizer: adam, learning_rate: 0.005, batch_size: 150, epochs: 300}}
      extra_trees: {model: {<<: *table, name: extra_trees, options: *trees}}
      extra_trees_tuned:
        like: extra_trees
        eliminate: true
        search: {genes: {max_depth: [12, 50, 100, 200], n_estimators: [50, 100, 150, 200]}}
      ga_lstm:
        model: &lstm {name: lstm, scaling: minmax, optimizer: adam, learning_rate: 0.005, batch_size: 150, epochs: 300}
        search:
          strategy: ga
          genes: {window: 1..99, depth: 3..10}
          layer: lstm 50
          population: 40
          generations: 40
          ga: {encoding: binary, selection: roulette, crossover: two_point, crossover_rate: 0.7, mutation_rate: 0.1,
               elites: 1}
      published_winner: {model: &winner {<<: *lstm, window: 34, layers: [lstm 50, lstm 50, lstm 50, lstm 50, lstm 50, lstm 50]}}
      lstm_6_layers: {model: *winner, search: &lags {genes: {window: 1..99}, keep: {window: [34]}}}
      lstm_4_layers: {model: {<<: *winner, layers: [lstm 50, lstm 50, lstm 50, lstm 50]}, search: *lags}
  - step: 30min
    name: day-ahead
    or_own_step: true
    horizon: 24h
    figures: [overlay, lead]
    models:
      linear: {model: {name: linear, window: 48}}
  - step: 1d
    monthly: true
    models:
      published_winner: {model: {<<: *winner, window: 12}}
presets:
  quick: {units: 12, window: 50, depth: 6, rows: 15000, trial_rows: 6000, grid: 4, steps: 3000, trial_steps: 700}
published:
  france:
    30min:
      scores:
        linear: {rmse: 847.62, cv_pct: 1.55, mae: 630.76}
        ridge: {rmse: 877.35, cv_pct: 1.60, mae: 655.70}
        knn: {rmse: 1655.70, cv_pct: 3.02, mae: 1239.35}
        random_forest: {rmse: 539.08, cv_pct: 0.98, mae: 370.09}
        gradient_boosting: {rmse: 1021.55, cv_pct: 1.86, mae: 746.24}
        mlp: {rmse: 2741.91, cv_pct: 5.01, mae: 2180.89}
        extra_trees: {rmse: 466.88, cv_pct: 0.85, mae: 322.04}
        extra_trees_tuned: {rmse: 428.01, cv_pct: 0.78, mae: 292.49}
      tables:
        - title: what was chosen
          columns: [model, choice]
          rows: [[extra_trees_tuned, "150 trees of depth 200"], [ga_lstm, "34 lags, 6 layers"]]
