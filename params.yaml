# Settings of this evoload project; docs/settings.md in evoload's repository explains each.
# `null` means: take it from the meter file, or from the preset.
version: 2
name: evoload            # the MLflow experiment and registered model
site_id: null            # set by `evoload init`; on a shared MLflow, it tells this site's models from others
workers: 2               # one-thread training processes; never changes a result
scheduler: null          # a Dask scheduler's address, to train the search's candidates on its workers

data:                    # how to read data/raw; each key is needed only where the files do not say
  timezone: Europe/Paris
  column: null
  unit: null             # W, kW, MW, Wh, kWh or MWh
  stamp: null            # start or end
  date_order: null       # dmy or mdy
  cumulative: null
  meter: null
  resolution: null       # a coarser step, such as 1h
  decimal: null          # comma or point
  keep_faults: false     # true takes every reading as real, however false it looks
  void: []               # spans that always count as missing, as FROM..TO; `evoload void` needs no edit here
  weather_timezone: null
  temperature_unit: null # C or F
  known_ahead: []        # further columns known in advance, such as a schedule
  sensors: []            # further columns known only afterwards
  ignore: []             # weather columns to leave out
  encoding: null         # such as cp1252, where the text is read wrongly
  clock: null            # of times without an offset: local, standard (no summer time) or utc
  accept: []             # checks to go on despite, by name
  mislabelled: null      # units that the files state wrongly, and that `unit` overrules
  per_file: {}           # options for single files of data/raw, by name

forecast:
  horizon: 24h           # from one step to 366d
  gap: auto              # from the last reading to a forecast's start, up to 8d; `auto` infers it, and notes it here
  country: FR
  closures: []           # the site's own days off: 2024-08-15, or 2024-12-23..2025-01-03
  preset: quick          # quick, standard or thorough
  seed: 0
  pretrained: null       # amazon/chronos-2 (478 MB) or a folder; `auto` takes it unless the preset is quick
  exclude: []            # days to leave out of fitting and scoring: 2020-03-16..2020-06-30

model:                   # the keys after `name` are for the other models, and `evoload` refuses them; null is a model's default
  name: evoload          # or arima, ridge, svr, random_forest, lstm, cnn_gru, extreme_sae and more
  window: null           # the last steps that it reads
  lags: null             # in place of a window: [1, 2, 24], or pacf
  max_lag: null          # the furthest lag that pacf may pick
  inputs: null           # any of calendar, seasonal, weather, sensors, or single columns; [] is the load alone
  without: null          # columns to leave out
  scaling: null          # minmax, symmetric or standard
  layers: null           # such as [conv 32 3, pool 2, lstm 64, dropout 0.2, dense 16]
  optimizer: null        # sgd, adam or adamax
  learning_rate: null
  epochs: null
  max_steps: null        # most gradient steps, whatever the epochs
  batch_size: null
  patience: null
  rows: null             # most rows to fit on
  options: {}            # the estimator's own, such as {C: 50} or {order: [2, 1, 2]}

split:
  test: 0.2              # the last share of the history: reported, and used for nothing
  promotion: 0.1         # the share before it: decides promotion
  validation: spread     # every fifth week of the rest; or `last`, its last fifth

search:
  strategy: ga           # ga, optuna, random, sweep or none
  compare: [optuna]      # strategies that run beside it, for the report
  population: null
  generations: null
  survivors: null        # candidates that go on from the short trial to the long one
  short_steps: null
  long_steps: null
  rows: null             # most origin-lead pairs to train on
  size_price: 0.004      # the share of error that a doubling of a network's cost must save
  trial_seconds: 600     # a candidate that takes longer fails
  max_seconds: null      # a cap on the search by the clock; the result then depends on the machine
  fitness: blend         # score a network by the blend that it joins; or `alone`
  stop_early: true       # stop, and keep the default network, where the gains are within noise
  space:
    window: null         # each range is [smallest, largest]
    units: null
    layers: null
    cells: [lstm, gru, conv_lstm]
    inputs: true
    training: true
  ga:
    encoding: integer    # or binary
    selection: tournament  # or roulette
    crossover: uniform   # or one_point, two_point
    crossover_rate: 0.7
    mutation_rate: 0.15
    elites: 3
    novel: true
    staged: false

train:
  networks: null         # how many of the search's best enter the blend
  max_steps: null
  patience: 3
  trees: null            # most boosted trees; 0 leaves them out
  rows: null
  folds: 10              # of the cross-validation
  learners: []           # your own members: [{class: sklearn.linear_model.Ridge, options: {alpha: 100}}]

promotion:
  min_gain: 0.01         # the share by which a model must beat the baselines and the champion
  approval: auto         # with `manual`, a winner waits as the challenger for `evoload promote`
  experiments: false     # true lets the model of `dvc exp run` become the champion unasked

live:
  forecast_schedule: "5 * * * *"    # cron on the site's clock, or a duration such as 15min
  monitor_schedule: "35 */6 * * *"
  baseline: null  # such as 2024-01-01..2024-12-31; a month that is clearly over it is an alert
  backup_schedule: null  # such as "0 3 * * *"; it needs a DVC remote
  day: null              # today, tomorrow or a date; null is the horizon from the present
  start: null            # or the horizon from this time
  stale_after: 24h       # older readings are stale, unless that is usual for this feed
  outside_band_after: 8h # readings that stay far outside the band this long are an alert; null for never
  peak_limit: null       # in kW; a forecast that is likely to pass it is an alert
  peak_probability: 0.5  # how likely
  overdue_after: 1h      # a scheduled run this late is an alert; null for never
  webhook: null          # each decision is posted here; write a secret address as ${NAME}
  port: 8000
  prefect_port: 4200
  mlflow_port: 5000
  max_body_mb: 10

sources:                 # what `evoload pull` and the schedule fetch; docs/feeds.md has examples
  readings: null         # a block with `kind`: sql, http or folder
  weather: null          # the same, or open_meteo

publish:
  mqtt: null             # a block with `url` and `topic`

drift:
  min_rise: 0.3          # a smaller rise over the expected RMSE is never drift
  cool_down: 7d          # the least time from one retrain to the next
  max_age: 42d           # retrain after this long, drift or none; null for never

retrain:
  holdout: 7d            # the most recent readings, on which challenger and champion are compared
  search_again: true     # where a warm start is not enough
