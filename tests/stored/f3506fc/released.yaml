# A release's interface, written by scripts/list_interface.py and checked by test_released.py. Do not edit it.
# What is optional has `=` and its default. A default of `...` is there, but its value is not pinned.

commands:
  evoload: -C= --version=False
  evoload forecast: FILE= --out= --report= --weather= --from-now=False --day= --start= --location= --quantiles=
    --horizon= --gap= --country= --closures= --preset= --seed= --pretrained= --exclude= --model= --scheduler=
    --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative= --meter= --resolution=
    --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit= --known-ahead= --sensors=
    --ignore=
  evoload peak: FILE= --limit= --per=day --weather= --day= --start= --json=False --horizon= --gap= --country=
    --closures= --preset= --seed= --pretrained= --exclude= --model= --timezone= --column= --unit= --stamp= --date-order=
    --cumulative/--no-cumulative= --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone=
    --temperature-unit= --known-ahead= --sensors= --ignore=
  evoload inspect: FILE --json=False --out= --weather= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload init: DIRECTORY --data= --weather= --source= --query= --location= --day= --horizon= --gap= --country=
    --closures= --preset= --seed= --pretrained= --exclude= --model= --timezone= --column= --unit= --stamp= --date-order=
    --cumulative/--no-cumulative= --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone=
    --temperature-unit= --known-ahead= --sensors= --ignore=
  evoload run: --force=False
  evoload add: FILE= --weather= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload pull: --json=False
  evoload monitor: --json=False
  evoload retrain: --json=False
  evoload models: --json=False --history=False
  evoload promote: VERSION --reason=
  evoload rollback: --reason=
  evoload ledger: --out= --since= --json=False --arrivals=
  evoload serve: --port= --host=127.0.0.1
  evoload up: --port= --prefect-port= --mlflow-port=
  evoload flow: NAME --json=False
  evoload whatif: --set FILE= --at= --model-dir= --out= --json=False --weather= --horizon= --gap= --country= --closures=
    --preset= --seed= --pretrained= --exclude= --model= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload analyse: FILE --out --model=extra_trees --only= --group= --test=0.2 --weather= --horizon= --country=
    --closures= --seed= --preset= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload replay: FILE --from --until= --params= --weather= --json=False --horizon= --gap= --country= --closures=
    --preset= --seed= --pretrained= --exclude= --model= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload study: NAME= --data= --out= --preset=quick --task= --models= --parts= --weather= --country= --seed=0
    --workers=2 --estimate=False --list=False --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload fleet: PATH= --out --scheduler= --sites= --weather= --workers= --params= --time-limit= --json=False
    --day= --start= --horizon= --gap= --country= --closures= --preset= --seed= --pretrained= --exclude= --timezone=
    --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative= --meter= --resolution= --decimal= --keep-faults/--no-keep-faults=
    --weather-timezone= --temperature-unit= --known-ahead= --sensors= --ignore=
  evoload stage: NAME
  evoload split: ''
  evoload split fit: FILE --net --parts --out --part-unit= --horizon= --weather= --latitude= --preset=quick --seed=0
    --workers=2 --json=False --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --ignore=
  evoload split apply: MODEL FILE --out= --net= --scale= --latitude= --timezone= --column= --unit= --stamp= --date-order=
    --cumulative/--no-cumulative= --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone=
    --temperature-unit= --known-ahead= --sensors= --ignore=
  evoload split forecast: MODEL FILE --out= --net= --weather= --scale= --latitude= --timezone= --column= --unit=
    --stamp= --date-order= --cumulative/--no-cumulative= --meter= --resolution= --decimal= --keep-faults/--no-keep-faults=
    --weather-timezone= --temperature-unit= --known-ahead= --sensors= --ignore=

settings:
  ? ''
  : {version: 1, name: evoload, site_id: null, data: '...', forecast: '...', model: '...', split: '...', search: '...',
    train: '...', promotion: '...', live: '...', drift: '...', retrain: '...', workers: 2, scheduler: null, sources: '...',
    publish: '...'}
  data:
    timezone: null
    column: null
    unit: null
    stamp: null
    date_order: null
    cumulative: null
    meter: null
    resolution: null
    decimal: null
    keep_faults: false
    weather_timezone: null
    temperature_unit: null
    known_ahead: []
    sensors: []
    ignore: []
  forecast:
    horizon: 24h
    country: null
    closures: []
    preset: quick
    seed: 0
    gap: 0h
    pretrained: null
    exclude: []
  model:
    name: evoload
    window: null
    lags: null
    max_lag: null
    inputs: null
    without: null
    scaling: null
    layers: null
    optimizer: null
    learning_rate: null
    epochs: null
    max_steps: null
    batch_size: null
    patience: null
    rows: null
    options: {}
  split: {test: 0.2, promotion: 0.1, validation: spread}
  search:
    strategy: ga
    compare: [optuna]
    population: null
    generations: null
    survivors: null
    short_steps: null
    long_steps: null
    rows: null
    size_price: 0.004
    trial_seconds: 600.0
    max_seconds: null
    fitness: blend
    stop_early: true
    space: '...'
    ga: '...'
  search.space:
    window: null
    units: null
    layers: null
    cells: [lstm, gru, conv_lstm]
    inputs: true
    training: true
  search.ga: {encoding: integer, selection: tournament, crossover: uniform, crossover_rate: 0.7, mutation_rate: 0.15,
    elites: 3, novel: true, staged: false}
  train: {networks: null, max_steps: null, patience: 3, trees: null, rows: null, folds: 10}
  promotion: {min_gain: 0.01, approval: auto, experiments: true}
  live: {forecast_schedule: 5 * * * *, monitor_schedule: 35 */6 * * *, stale_after: 24h, overdue_after: 1h, webhook: null,
    port: 8000, prefect_port: 4200, mlflow_port: 5000, max_body_mb: 10.0, outside_band_after: 8h, day: null, start: null,
    peak_limit: null, peak_probability: 0.5}
  drift: {min_rise: 0.3, cool_down: 7d, max_age: 42d}
  retrain: {holdout: 7d, search_again: true}
  sources: {readings: null, weather: null}
  publish: {mqtt: null}

routes:
  GET /health:
    parameters: strict=False
    200 application/json: status version model registry_reachable readings_until stale reasons alerts=[]
    4XX application/json: detail
    5XX application/json: detail
  GET /forecast:
    parameters: format=json day= start=
    200 application/json: version model origin readings_until= stale degraded notes forecast forecast.timestamp
      forecast.forecast forecast.q05 forecast.q10 forecast.q90 forecast.q95 forecast.model
    200 text/csv: ''
    4XX application/json: detail
    5XX application/json: detail
  GET /peak:
    parameters: limit= per=day day= start=
    200 application/json: limit_kw notes peaks peaks.date peaks.start peaks.end peaks.q10 peaks.q50 peaks.q90
      peaks.time peaks.probability peaks.energy_q10 peaks.energy_q50 peaks.energy_q90 peaks.model
    4XX application/json: detail
    5XX application/json: detail
  POST /readings:
    parameters: ''
    body application/json: readings readings.timestamp readings.load_kw timestamp load_kw
    body text/csv: ''
    200 application/json: added corrected until
    4XX application/json: detail
    5XX application/json: detail
  POST /weather:
    parameters: ''
    body text/csv: ''
    204 empty: ''
    4XX application/json: detail
    5XX application/json: detail
  GET /metrics:
    parameters: ''
    200 text/plain: ''
    4XX text/plain: detail
    5XX text/plain: detail
  GET /:
    parameters: ''
    200 text/html: ''
    4XX text/html: detail
    5XX text/html: detail
