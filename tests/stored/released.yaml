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

# The documented calls, and those that a project's own copies of the flows make.
calls:
  evoload:read_meter: (source, *, weather=None, **options)
  evoload:fit: (meter, horizon='24h', country=None, preset='quick', seed=0, *, closures=(), workers=2, search=None,
    train=None, population=(), journal=None, progress=None)
  evoload:load: (path)
  evoload:Meter.until: (self, moment)
  evoload:Model.forecast: (self, meter)
  evoload:Model.backtest: (self, meter, start, every=None)
  evoload:Model.explain: (self, meter)
  evoload:Model.save: (self, path)
  evoload.project.search_stage:SearchStage: (root)
  evoload.project.search_stage:SearchStage.preprocess: (self)
  evoload.project.search_stage:SearchStage.explore: (self, strategy)
  evoload.project.search_stage:SearchStage.save: (self)
  evoload.project.train_stage:TrainStage: (root)
  evoload.project.train_stage:TrainStage.fit: (self)
  evoload.project.train_stage:TrainStage.cross_validate: (self)
  evoload.project.train_stage:TrainStage.test: (self)
  evoload.project.train_stage:TrainStage.register: (self)

# The documented attributes.
attributes:
  evoload:Meter: load step timezone start end energy_kwh notes known_ahead sensors
  evoload:Model: name notes
  evoload.search.trials:SearchResult: trials population front

# The public names of each module. One that moves stays importable from its old place.
modules:
  cli.data: describe_reading inspect init add
  cli.forecast: forecast
  cli.main: app main
  cli.options: AsJson Weather Flags READING FORECASTING with_flags
  cli.output: say say_notes print_json refuse_to_overwrite
  cli.pipeline: find_project open_registry run models stage
  config.base: Section Duration Names
  config.presets: Preset SearchBudget TrainBudget SEARCH_BUDGETS TRAIN_BUDGETS Budget overridden
  config.reading: UNITS ReadingOptions
  config.search: Strategy Cell Bounds SpaceSettings GeneticSettings SearchSettings
  config.settings: ForecastSettings SplitSettings TrainSettings PromotionSettings Settings load_settings
  durations: MINUTE HOUR DAY WEEK parse_duration format_duration
  errors: EvoloadError SettingsError UnreadableFileError AmbiguousFileError FailedValidationError NotEnoughHistoryError
    IncompatibleModelError ProjectError TrainingError
  evaluation.backtest: Gain Backtest beside_baselines run_backtest
  evaluation.cross_validation: Fold cross_validate
  evaluation.explanation: USUAL explain
  evaluation.intervals: LEVELS Calibration calibrate interval_offsets
  evaluation.metrics: Scores rmse mae cv_pct nmbe_pct coverage_pct scores
  evaluation.summary: WITHOUT_WEATHER Period FoldScores Outcome RunSummary against_best_baseline number
  evaluation.verdict: Verdict beats_baselines wins_most_days against_text
  features.calendar: Calendar build_calendar country_of check_country
  features.columns: GROUPS Column build_columns
  features.dataset: Rows Dataset Recipe
  features.frame: Frame frame_for
  features.history: History build_history history_to_fit known weighted_mean running_sums mean_before fill_from_past
  features.scaling: Scaler lead_band fit_scaler
  features.splits: Periods split_periods validation_mask
  features.windows: Windows Batch CHANNELS whole_horizon sample_windows within
  files: replacing write_text
  forecasting.fallback: FALLBACK FALLBACK_LABEL input_is_broken input_is_short last_good_week input_notes
  forecasting.fitting: fit fit_with
  forecasting.manifest: FORMAT_VERSION Part Manifest
  forecasting.model: Model load
  forecasting.storage: MANIFEST weights_to_bytes write_folder read_folder
  forecasting.training: NETWORK_DAYS NETWORK_READINGS why_no_network baseline_model train_model refit job_for
  meter.data_docs: build_data_docs
  meter.grid: Moment make_grid interval_hours to_utc
  meter.meter: Meter
  meter.quality: KINDS GOOD GAP DEAD STUCK ZERO SPIKE find_flags Finding summarise_flags
  meter.reader: read_meter
  meter.reading.channels: Channel find_channels
  meter.reading.clock: Placed stamps_of show settle_zone to_utc note_clock_changes newest_of_repeats
    could_be_clock_changes without_strays
  meter.reading.column_choice: is_id load_columns
  meter.reading.context: Stamp OtherSupplyError Layout Context listed counted
  meter.reading.dates: DAY Times is_date has_time is_clock parse_stamps parse_clocks from_numbers
  meter.reading.day_rows: stack_date_columns unfold_days
  meter.reading.delimited: read_delimited
  meter.reading.files: Location NUMBERED Download read_load_files read_weather_files in_reading_order oldest_first
    options_beside
  meter.reading.gridding: Grid plan_grid on_grid index_of
  meter.reading.inputs: Input inputs_beside_load weather_inputs input_table
  meter.reading.intervals: Intervals Register Series step_text running_forwards read_channel note_spacing
    register_intervals in_turns add_up
  meter.reading.limits: FILE_BYTES UNPACKED_BYTES MARKUP_BYTES SHEET_CELLS TABLE_CELLS FILES COLUMNS INPUTS INTERVALS
    LINES_BEFORE_DATA
  meter.reading.numbers: is_number is_missing is_truth shows_decimal_comma parse_numbers
  meter.reading.outline: Outline find_outline assemble
  meter.reading.registers: is_cumulative energy_between
  meter.reading.row_choice: one_meter meter_ids refuse_gas_and_water row_groups counters_in_turn
  meter.reading.sources: OPTIONS_SUFFIX Source list_files Unpacker
  meter.reading.standards: read_green_button is_nem12 read_nem12
  meter.reading.steps: STEPS Spacing measure_spacing usual_step
  meter.reading.table: SECTION Table check_size table_from_frame
  meter.reading.timing: SLOTS_IN_A_DAY Timed find_times place_slots
  meter.reading.units: unit_in is_energy unit_column stated_unit settle_unit in_kilos
  meter.reading.vocabulary: plain Words START END TIME SLOT CALENDAR_PARTS UTC ENERGY POWER VALUE IMPORT EXPORT TARIFF
    TOTAL PREMISES BEHIND_THE_METER NET REGISTER FORECAST NOT_LOAD NOT_ELECTRICITY GAS_OR_WATER_UNIT UNIT METER INDOOR
    WEATHER is_export MONTHS
  meter.reading.workbooks: read_parquet read_workbook
  meter.store: FORMAT_VERSION meter_table save_meter load_table load_meter
  meter.text: to_csv iso_text
  meter.validation: Check validate raise_on_failure
  models.architecture: KERNEL FILTERS Weights Architecture
  models.baselines: Persistence SameTime BASELINES
  models.blend: NAME Learner Blend blend_weights
  models.boosting: grow_trees
  models.jobs: dataset_of Fitted NetworkJob BoostingJob
  models.onnx_export: network_to_onnx trees_to_onnx
  models.protocol: Forecaster
  models.tf.keras_twin: to_keras keras_layout
  models.tf.layers: Tensors lstm gru encode forward
  models.tf.trainer: BATCH_SIZE HUBER_DELTA State Data Graphs graphs to_data Trainer
  operations.promotion: Decision same_task contest judge
  operations.registry: CHAMPION Version Registry
  operations.tracking: Tracking flatten
  progress: Progress silent ConsoleProgress resolve_progress
  project.create: check_room create_project
  project.data_stages: read_raw ingest check
  project.dvc: BAD_INPUT_MARKER dvc reproduce
  project.flows: run_flow
  project.git: git current_commit commit
  project.layout: Project
  project.raw: copy_numbered add_files
  project.report_stage: write_reports
  project.search_stage: load_searches SearchStage
  project.train_stage: TrainStage
  quiet: verbose quiet_environment quiet_process
  report.charts: Chart forecast_chart backtest_chart search_chart front_chart effects_chart
  report.page: render_report
  report.tables: search_progress
  search.fitness: Fitness
  search.genetic: genetic_search
  search.journal: Journal
  search.operators: Individual Operators
  search.run: Searcher TITLES run_search
  search.simple: random_search window_sweep
  search.space: Genome Space build_space
  search.tpe: optuna_search suggest
  search.trials: Trial SearchResult
  workers: Result Result_co ONE_THREAD REUSE_MEMORY Job Failure run_jobs run_all succeeded
