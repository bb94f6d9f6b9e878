# The interface of release 8807c3c, which must keep working. test_released.py checks it. Never take from it.

# Each command's arguments in order, and its flags.
commands:
  evoload: -C --version
  evoload forecast: FILE --out --report --weather --horizon --country --closures --preset --seed --timezone --column
    --unit --stamp --date-order --cumulative --no-cumulative --meter --resolution --decimal --keep-faults
    --no-keep-faults --weather-timezone --temperature-unit --known-ahead --sensors --ignore
  evoload inspect: FILE --json --out --weather --timezone --column --unit --stamp --date-order --cumulative
    --no-cumulative --meter --resolution --decimal --keep-faults --no-keep-faults --weather-timezone --temperature-unit
    --known-ahead --sensors --ignore
  evoload init: DIRECTORY --data --weather --horizon --country --closures --preset --seed --timezone --column --unit
    --stamp --date-order --cumulative --no-cumulative --meter --resolution --decimal --keep-faults --no-keep-faults
    --weather-timezone --temperature-unit --known-ahead --sensors --ignore
  evoload run: --force
  evoload add: FILE --weather --timezone --column --unit --stamp --date-order --cumulative --no-cumulative --meter
    --resolution --decimal --keep-faults --no-keep-faults --weather-timezone --temperature-unit --known-ahead --sensors
    --ignore
  evoload models: --json
  evoload stage: NAME

# The keys of params.yaml.
settings:
  "": version name workers
  data: timezone column unit stamp date_order cumulative meter resolution decimal keep_faults weather_timezone
    temperature_unit known_ahead sensors ignore
  forecast: horizon country closures preset seed
  split: test promotion validation
  search: strategy compare population generations survivors short_steps long_steps rows size_price trial_seconds
    max_seconds
  search.space: window units layers cells inputs training
  search.ga: encoding selection crossover crossover_rate mutation_rate elites novel staged
  train: networks max_steps patience trees rows folds
  promotion: min_gain
