stages:
  ingest:
    cmd: evoload stage ingest
    deps:
      - data/raw
      - src/evoload/meter
      - src/evoload/project/pipeline/data.py
    params:
      - data
    outs:
      - data/prepared
  validate:
    cmd: evoload stage validate
    deps:
      - data/prepared
      - expectations
      - src/evoload/meter/data_docs.py
      - src/evoload/meter/validation.py
    outs:
      - reports/validation.json
      - reports/data_docs
  search:
    cmd: evoload stage search
    deps:
      - data/prepared
      - reports/validation.json
      - flows/search.py
      - src/evoload/core/config/presets.py
      - src/evoload/features
      - src/evoload/models
      - src/evoload/training
      - src/evoload/project/pipeline/search.py
    params:
      - forecast
      - model
      - split
      - search
    outs:
      - models/search.json
  train:
    cmd: evoload stage train
    deps:
      - data/prepared
      - models/search.json
      - flows/train.py
      - src/evoload/core/config/model_defaults.py
      - src/evoload/core/config/presets.py
      - src/evoload/features
      - src/evoload/models
      - src/evoload/evaluation
      - src/evoload/training
      - src/evoload/registry
      - src/evoload/site
      - src/evoload/project/models
      - src/evoload/project/pipeline/train.py
    params:
      - name
      - forecast
      - model
      - split
      - train
      - promotion
    outs:
      - models/champion
      - models/summary.json:
          persist: true  # keeps DVC from restoring this stage from its run cache, which would skip the registry
      - models/backtest.parquet
  report:
    cmd: evoload stage report
    deps:
      - data/prepared
      - models/search.json
      - models/champion
      - models/summary.json
      - models/backtest.parquet
      - src/evoload/report
      - src/evoload/project/pipeline/report.py
      - src/evoload/core/wording.py
    outs:
      - reports/forecast.csv
      - reports/report.html
      - reports/metrics.json
      - reports/scores.json
      - reports/plots

metrics:
  - reports/scores.json

plots:
  - backtest:
      title: The end of the test period
      template: reports/plots/backtest.vl.json
      x: timestamp
      y:
        reports/plots/backtest.csv: [actual, forecast]
      y_label: kW
  - search:
      title: Validation error of each candidate
      template: reports/plots/search.vl.json
      x: steps
      y:
        reports/plots/search.csv: rmse
      y_label: RMSE, kW
