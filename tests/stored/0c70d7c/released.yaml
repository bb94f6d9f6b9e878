# A release's interface, written by scripts/list_interface.py and checked by test_released.py. Do not edit it.
# What is optional has `=` and its default. A default of `...` is there, but its value is not pinned.

commands:
  evoload: -C= --version=False
  evoload forecast: FILE= --out= --report= --weather= --from-now=False --horizon= --country= --closures= --preset=
    --seed= --model= --scheduler= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload inspect: FILE --json=False --out= --weather= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload init: DIRECTORY --data --weather= --horizon= --country= --closures= --preset= --seed= --model= --timezone=
    --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative= --meter= --resolution= --decimal= --keep-faults/--no-keep-faults=
    --weather-timezone= --temperature-unit= --known-ahead= --sensors= --ignore=
  evoload run: --force=False
  evoload add: FILE= --weather= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload monitor: --json=False
  evoload retrain: --json=False
  evoload models: --json=False --history=False
  evoload promote: VERSION --reason=
  evoload rollback: --reason=
  evoload ledger: --out= --since= --json=False
  evoload serve: --port= --host=127.0.0.1
  evoload up: --port= --prefect-port= --mlflow-port=
  evoload flow: NAME --json=False
  evoload whatif: --set FILE= --at= --model-dir= --out= --json=False --weather= --horizon= --country= --closures=
    --preset= --seed= --model= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload analyse: FILE --out --model=extra_trees --only= --group= --test=0.2 --weather= --horizon= --country=
    --closures= --seed= --preset= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload replay: FILE --from --until= --params= --weather= --json=False --horizon= --country= --closures= --preset=
    --seed= --model= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative= --meter=
    --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit= --known-ahead=
    --sensors= --ignore=
  evoload study: NAME= --data= --out= --preset=quick --task= --models= --parts= --weather= --country= --seed=0
    --workers=2 --estimate=False --list=False --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
  evoload fleet: PATH --out --scheduler= --sites= --weather= --workers= --params= --time-limit= --json=False --horizon=
    --country= --closures= --preset= --seed= --timezone= --column= --unit= --stamp= --date-order= --cumulative/--no-cumulative=
    --meter= --resolution= --decimal= --keep-faults/--no-keep-faults= --weather-timezone= --temperature-unit=
    --known-ahead= --sensors= --ignore=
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
  : {version: 1, name: evoload, data: '...', forecast: '...', model: '...', split: '...', search: '...', train: '...',
    promotion: '...', live: '...', drift: '...', retrain: '...', workers: 2, scheduler: null}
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
  promotion: {min_gain: 0.01, approval: auto}
  live: {forecast_schedule: 5 * * * *, monitor_schedule: 35 */6 * * *, stale_after: 24h, webhook: null, port: 8000,
    prefect_port: 4200, mlflow_port: 5000, max_body_mb: 10.0}
  drift: {min_rise: 0.3, cool_down: 7d, max_age: 42d}
  retrain: {holdout: 7d, search_again: true}

routes:
  GET /health:
    parameters: ''
    200 application/json: status version model registry_reachable readings_until stale reasons
    4XX application/json: detail
    5XX application/json: detail
  GET /forecast:
    parameters: format=json
    200 application/json: version model origin stale degraded notes forecast forecast.timestamp forecast.forecast
      forecast.q05 forecast.q10 forecast.q90 forecast.q95 forecast.model
    200 text/csv: ''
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

modules:
  ? ''
  : EvoloadError Meter Model Splitter fit fit_split load load_split read_meter read_submeters what_if __version__
  analysis: ''
  analysis.ablation: NOTHING EVERYTHING sensor_ablation checked_groups group_by_name
  analysis.curves: learning_curve
  analysis.fitting: in_workers changed validation_start Validation mark_best
  analysis.held_out: backtest_fits score_table
  analysis.selection: tree_importances eliminate_features
  analysis.stationarity: adf pacf_table
  analysis.survey: ANALYSES TABLES Survey survey_meter sized_for check_choice
  analysis.windows: window_sweep usual_windows
  cli: ''
  cli.aliases: Reason promote rollback
  cli.analyse: analyse
  cli.data: describe_reading inspect init add
  cli.fleet: fleet holds_fleet update_fleet
  cli.forecast: forecast read_and_describe fit_and_describe describe_model refuse_without_file live_site with_weather
  cli.help: EXAMPLES Command Group
  cli.live: monitor retrain ledger
  cli.main: app main
  cli.options: FILE_HELP File MaybeFile AsJson Weather Flags READING FORECASTING MODEL SCHEDULER with_flags flag
  cli.output: say say_notes print_json refuse_to_overwrite refuse_unwritable
  cli.pipeline: find_project open_registry run models stage
  cli.replay: replay
  cli.serving: Port serve up flow
  cli.split: app Folder Net Out Scale Latitude fit apply forecast
  cli.study: Preset study
  cli.whatif: whatif
  cluster: connect dask_setup on_cluster spread_over
  config: ''
  config.base: Section Duration Names
  config.layers: OVER_TIME Layer parse_layers split_layers
  config.live: Port Schedule LiveSettings DriftSettings RetrainSettings
  config.model_defaults: DEFAULTS NETWORKS
  config.models: MODEL_NAMES INPUT_GROUPS Lag ModelSpec
  config.presets: Preset SearchBudget TrainBudget SEARCH_BUDGETS TRAIN_BUDGETS Budget overridden
  config.reading: UNITS ReadingOptions
  config.search: Strategy Cell Bounds SpaceSettings GeneticSettings SearchSettings
  config.settings: ForecastSettings SplitSettings TrainSettings PromotionSettings Settings load_settings read_yaml
  durations: MINUTE HOUR DAY WEEK parse_duration format_duration format_horizon
  errors: EvoloadError SettingsError UnreadableFileError AmbiguousFileError FailedValidationError NotEnoughHistoryError
    IncompatibleModelError ProjectError NoChampionError RegistryUnreachableError MissingExtraError WriteError
    LedgerError TrainingError
  evaluation: ''
  evaluation.backtest: Gain Backtest beside_baselines run_backtest
  evaluation.breakdown: By SEASONS WEEKDAYS scores_by season_of is_southern
  evaluation.cross_validation: Fold fold_spans cross_validate
  evaluation.explanation: USUAL explain
  evaluation.intervals: LEVELS Calibration calibrate error_sizes interval_offsets
  evaluation.metrics: Scores mse rmse mae cv_pct nrmse_pct nmbe_pct mape_pct mre_pct r2 mase pinball coverage_pct
    scores all_scores
  evaluation.significance: DieboldMariano diebold_mariano
  evaluation.summary: WITHOUT_WEATHER Period FoldScores Outcome Significance RunSummary significance_of against_best_baseline
    chance_text p_number
  evaluation.verdict: Verdict beats_baselines wins_most_days against_text
  features: ''
  features.calendar: Calendar build_calendar country_of check_country
  features.close_up: close_up_columns
  features.column: Column
  features.columns: GROUPS build_columns
  features.dataset: Rows Dataset Emphasis Recipe
  features.enough: NETWORK_DAYS NETWORK_READINGS why_no_network
  features.frame: Frame frame_for
  features.history: LONG_HISTORY History build_history history_to_fit known weighted_mean running_sums mean_before
    fill_from_past
  features.scaling: Scaler lead_band fit_scaler
  features.splits: Periods split_periods validation_mask
  features.windows: Windows Batch CHANNELS whole_horizon sample_windows within
  files: replacing write_text move_durably keep_newest
  fleet: ''
  fleet.adapting: fine_tune borrow
  fleet.blocks: BLOCK_BYTES Blocks Nem12 open_blocks first_bytes first_rows
  fleet.champions: Champions
  fleet.dispatch: Channel Setback HungError carry_out dispatch
  fleet.folder_tables: options_for cut_tables
  fleet.landmarks: Landmarks landmarks_of were_replaced
  fleet.member: Member fit_member has_come_of_age
  fleet.outcome: Outcome
  fleet.page: headlines render_fleet
  fleet.parcel: Files Parcel
  fleet.pieces: NO_ID Piece head_of cut_rows cut_columns append
  fleet.pool: Sample Pool PoolNetworkJob PoolTreesJob
  fleet.pretraining: Donor Gift GiftJob choose_donors learn_priors search_on
  fleet.prior: MOST_DONORS LEAST_DAYS OWN_GROUPS Prior Priors before_test shared_columns typical_scaler sized
  fleet.request: FORMAT_VERSION Request last_request
  fleet.roster: Roster
  fleet.shape: NAMES id_columns meter_columns may_head_meters column_names load_headings
  fleet.sites: Site UNLISTED stem tidy is_site_list read_sites
  fleet.sources: Source find_sources
  fleet.store: FORMAT_VERSION Entry safe_names Store
  fleet.summary: Tables write_outputs
  fleet.tables: Cut may_name_meters may_hold_meters cut_table
  fleet.tested: COLUMNS MOST_ORIGINS tested_forecasts forecasts_since extended
  fleet.total: NAME Total RunningTotal
  fleet.total_intervals: absent_factors calibrated held_pct
  fleet.total_plan: Plan plan_total
  fleet.visit: Serving Result Visit still_suits
  forecasting: ''
  forecasting.changes: CLOSED Change Closure read_settings
  forecasting.comparison: CAVEAT WhatIf
  forecasting.experience: out_of_range few_days_off
  forecasting.fallback: FALLBACK FALLBACK_LABEL input_is_broken input_is_short last_good_week input_notes
  forecasting.fitting: fit fit_with fit_again
  forecasting.manifest: FORMAT_VERSION Part Manifest
  forecasting.model: Model load
  forecasting.named: fit_named refit_named cross_validate_named tune_ann
  forecasting.storage: MANIFEST Form weights_to_bytes weights_from_bytes write_folder hashes_of write_files refuse_other_folder
    read_folder read_manifest read_files
  forecasting.training: baseline_model train_model judge_blend refit fit_parts files_of job_for weather_notes
    facts_of manifest_of with_measured_optimism
  forecasting.warm_start: warm_start
  forecasting.weighing: weigh part_of
  forecasting.whatif: what_if check_question
  meter: ''
  meter.coarser: coarser
  meter.data_docs: build_data_docs
  meter.grid: Moment make_grid interval_hours to_utc
  meter.meter: Meter
  meter.quality: KINDS GOOD GAP DEAD STUCK ZERO SPIKE find_flags Finding summarise_flags
  meter.reader: read_meter
  meter.reading: ''
  meter.reading.channels: Channel find_channels refuse_split_decimals
  meter.reading.clock: Placed stamps_of show settle_zone to_utc note_clock_changes newest_of_repeats could_be_clock_changes
    without_strays
  meter.reading.column_choice: is_id load_columns
  meter.reading.context: Stamp OtherSupplyError Layout Context
  meter.reading.dates: DAY Times is_date has_time is_clock parse_stamps parse_clocks from_numbers
  meter.reading.day_rows: stack_date_columns unfold_days
  meter.reading.delimited: read_delimited first_lines best_outline records mended_text
  meter.reading.files: Location NUMBERED PLAIN_OPTIONS Download read_load_files read_tables read_weather_files
    in_reading_order oldest_first unnumbered options_beside
  meter.reading.gridding: Grid plan_grid on_grid index_of
  meter.reading.inputs: Input inputs_beside_load weather_inputs input_table
  meter.reading.intervals: Intervals Register Series step_text running_forwards read_channel note_spacing register_intervals
    in_turns add_up
  meter.reading.limits: FILE_BYTES UNPACKED_BYTES MARKUP_BYTES SHEET_CELLS TABLE_CELLS FILES COLUMNS INPUTS INTERVALS
    LINES_BEFORE_DATA
  meter.reading.numbers: is_number is_missing is_truth shows_decimal_comma parse_numbers
  meter.reading.outline: Outline find_outline assemble
  meter.reading.registers: is_cumulative energy_between
  meter.reading.row_choice: one_meter meter_ids refuse_gas_and_water row_groups counters_in_turn
  meter.reading.sources: PACKERS OPTIONS_SUFFIX Source list_files is_data Unpacker in_utf8 encoding_of
  meter.reading.standards: is_nem12 read_green_button read_nem12
  meter.reading.standards.green_button: read_green_button
  meter.reading.standards.nem12: is_nem12 read_nem12
  meter.reading.standards.streams: START Role Stream streams_as_table numeric
  meter.reading.steps: STEPS Spacing measure_spacing usual_step
  meter.reading.table: SECTION STREAM Table check_size table_from_frame
  meter.reading.timing: SLOTS_IN_A_DAY Timed find_times place_slots
  meter.reading.units: unit_in is_energy unit_column stated_unit settle_unit in_kilos
  meter.reading.vocabulary: plain Words START END TIME SLOT CALENDAR_PARTS UTC ENERGY POWER VALUE IMPORT EXPORT
    TARIFF TOTAL PREMISES BEHIND_THE_METER NET REGISTER FORECAST NOT_LOAD NOT_ELECTRICITY GAS_OR_WATER_UNIT UNIT
    METER INDOOR WEATHER is_export MONTHS
  meter.reading.workbooks: read_parquet read_workbook sheets_as_text
  meter.store: FORMAT_VERSION meter_table save_meter load_table load_meter
  meter.text: to_csv iso_text
  meter.validation: Check validate raise_on_failure
  models: ''
  models.architecture: KERNEL FILTERS CLOSE_UP_DELTA Weights Architecture all_finite
  models.baselines: Persistence SameTime BASELINES
  models.blend: NAME Learner Blend blend_weights
  models.boosting: COMMON Table grow_trees grow_on scored_table
  models.jobs: dataset_of Fitted NetworkJob BoostingJob GivenJob LearnerJob
  models.named: ''
  models.named.arima: fit_arima Filtered Arima
  models.named.autoencoder: fit_autoencoders pretrain gradients
  models.named.classical: fit_estimator to_regressor
  models.named.forecaster: NamedRecord NamedForecaster
  models.named.graphs: layers_to_onnx forest_to_onnx
  models.named.job: NamedFit NamedJob FitAll
  models.named.lags: pacf_lags partial_autocorrelation
  models.named.network: Columns Network epoch_steps step_count batches
  models.named.radial: fit_radial
  models.named.regressors: Kind Regressor sigmoid squared_distances encode runner least_squares
  models.named.table: Choice choose_inputs Table table_for
  models.onnx_export: Graph ints network_to_onnx trees_to_onnx widen_trees float32_at_most
  models.protocol: Forecaster
  models.running: run_on
  models.tf: ''
  models.tf.flat: State BETA_1 BETA_2 EPSILON flatten unflatten pack unpack repeat
  models.tf.keras_twin: to_keras keras_layout
  models.tf.layers: Tensors lstm gru encode forward
  models.tf.stack: State Sizes Graphs forward update graphs
  models.tf.stack_trainer: Rows StackTrainer fit_network
  models.tf.trainer: BATCH_SIZE HUBER_DELTA State Data Graphs graphs to_data loose_data chosen_columns Trainer
  netload: ''
  netload.fitting: fit_split usable
  netload.inputs: WINDOW SPLIT_CHANNELS AHEAD_CHANNELS Inputs Days calendar weather_table split_inputs ahead_inputs
  netload.learners: Effort EFFORTS cnn_lstm LearnerJob
  netload.manifest: FORMAT_VERSION Size Ahead Score Manifest
  netload.mixing: mixed_homes
  netload.model: Splitter load_split checked_latitude
  netload.parts: REMAINDER SOLAR Submetered Part slopes find_parts Rest find_rest balancing reconcile
  netload.reading: Headings read_submeters read_net
  netload.scoring: LEADS Estimates split_baselines ahead_baselines held_out_scores actual score
  netload.sun: Clock Sun has_nights find_sun
  netload.training: MOST_READINGS Learners own_learners Recipe train
  operations: ''
  operations.accidents: WildDay find_wild_day without_accident
  operations.alias: CHAMPION CHALLENGER Target NeedsMlflowError embedded_uri tracking_uri registry_uri find_champion
    unreachable
  operations.database: transaction
  operations.drift: WATCHED_DAYS Standing Assessment watched_from meter_fault assess
  operations.error_record: RECORD_DAYS ErrorDay ErrorRecord would_have_said after_a_day record_of scored_rows
    record_from baseline_rmse
  operations.ledger: FORMAT_VERSION ISSUED RECONSTRUCTED Event Ledger
  operations.promotion: CHAMPION Decision same_task contest judge recent_contest judge_retrained baseline_takes_over
  operations.pyfunc: ''
  operations.registry: RECORD Version Move Registry
  operations.replay: Policy POLICIES Attempt Outcome Replay Opening replay first_champion play
  operations.retraining: Challenge challenge
  operations.thresholds: SHORT_DAYS BIAS_DAYS LONG_DAYS Breach Thresholds learn_thresholds
  operations.tracking: Tracking flatten
  operations.webhook: send_pending
  progress: Progress silent ConsoleProgress resolve_progress
  project: ''
  project.aliases: promote reward roll_back
  project.champion: Champion open_registry follow_alias local_copy last_good
  project.children: LOG_BYTES Child
  project.create: check_room create_project with_values
  project.data_stages: read_raw ingest check
  project.decisions: announce alerting deliver
  project.dvc: BAD_INPUT_MARKER dvc track_model reproduce
  project.fleet: OUTPUTS FleetRun opened run_fleet
  project.flows: LIVE_FLOWS flow_file load_flow run_flow deployment_name
  project.git: git current_commit commit
  project.layout: template_folder holds_files Project
  project.live: LAST_GOOD ARCHIVE_AGE Served Status Added lacks_weather LiveSite
  project.locks: training_lock raw_lock alias_lock
  project.mix_ups: refuse_weather_as_readings refuse_readings_as_weather
  project.monitoring: LAST_RETRAIN standing_of monitor joined
  project.pages: champion_report Dashboard
  project.posted: add_rows
  project.prefect_server: LOOPBACK APP START_SECONDS prefect_defaults answers without_password check_own_server
    announcing announced connecting
  project.raw: copy_numbered staging add_files latest_allowed append_staged record
  project.report_stage: load_test write_reports
  project.retrain_stage: RetrainStage
  project.search_stage: load_searches SearchStage
  project.snapshot: raw_state current_meter last_snapshot keep_snapshot
  project.train_stage: TrainStage
  quiet: verbose quiet_environment with_library_logs quiet_process
  report: ''
  report.analysis_charts: errors_times importances_chart elimination_chart window_chart learning_chart pacf_chart
    ablation_chart breakdown_chart
  report.analysis_page: render_analysis csv_files findings
  report.answer: Answer in_words
  report.charts: forecast_chart total_chart backtest_chart effects_chart over_time search_chart size_chart front_chart
  report.data_charts: Portrait portray
  report.error_charts: ErrorCharts Folds error_charts end_to_end
  report.evidence: BANDS Evidence gather coverage_of
  report.live_page: render_live beside_readings drift_chart
  report.page: MEANINGS render_report Report
  report.plots: Chart BLUE ORANGE GREEN PINK RED SKY GREY SERIES INK READINGS MOST_POINTS chart values times label
    line band level lines_chart heat_map_chart box_chart dots scatter_chart bars_chart
  report.search_words: NAMES winner_text contest_text
  report.study_page: Table Figure Remark Block cell render_study
  report.tables: search_progress
  report.templating: render chart_json date_text
  report.trust: RULES CHANCE Trust judge
  report.units: Unit KW energy_text
  search: ''
  search.fitness: Fitness
  search.genetic: Candidate genetic_search run_generations
  search.journal: Journal
  search.operators: Individual Operators
  search.run: Searcher TITLES run_search
  search.simple: random_search window_sweep
  search.space: Genome Space build_space
  search.tpe: optuna_search suggest
  search.trials: Trial SearchResult
  search.tuning: Genes Score Tried evolve grid
  server: ''
  server.app: create_app
  server.failures: describe bad_parameter Failures
  server.guard: is_loopback refusal Guard
  server.listening: read_token listen serve
  server.metrics: Metrics Measure
  server.parts: ''
  server.readings: Rows read_body store store_weather
  server.schemas: Timestamp Reading Readings Stored Row Forecast Health Problem
  server.stack: up
  server.supervisor: Service start_all tend_all stop_all
  studies: ''
  studies.analyses: analyse analysed
  studies.blocks: TITLES in_unit search_blocks score_blocks verdict model_blocks
  studies.budget: StudyPreset Budget budget_for
  studies.cache: FORMAT_VERSION Record key_of Cache
  studies.case: Case plan_tasks prepare
  studies.catalogue: study_names load_study known_datasets
  studies.cuts: SLOW Cuts limited limited_genes thinned
  studies.estimate: estimate in_words
  studies.figures: Forecasts OF_DATA FIGURES
  studies.fitting: ForecastJob Fitter uses_inputs
  studies.months: monthly_means month_ahead
  studies.net_load: NetLoadTasks
  studies.own: own_labels own_settings own_row naive_rows supplied_row
  studies.page: Finished page_of
  studies.results: COLUMNS Row Truth results_table scored_rows
  studies.rivals: Rivals search_plan describe
  studies.runner: RESULTS PAGE CACHE Run
  studies.schema: VERSION OWN_ROWS Measure Figure Analysis Values Step step_name Dataset Search Entry Task PublishedTable
    Published Study
  studies.sources: Source Site find_sources read_site describe
  studies.submeters: read_submetered at_step
  wording: number counted listed
  workers: ONE_THREAD REUSE_MEMORY Failure Job Result Result_co has_runner in_this_process own_process release_memory
    run_all run_here run_jobs running_with stop_idle_workers succeeded
  workers.job: Result Result_co Job Failure run_here succeeded
  workers.memory: release_memory
  workers.processes: ONE_THREAD REUSE_MEMORY run_in_processes stop_idle_workers own_process
  workers.running: Runner run_jobs run_all running_with has_runner in_this_process

calls:
  evoload:
    Meter: (load, step, timezone='UTC', name='meter', notes=(), known_ahead=..., sensors=..., keep_faults=False)
    Meter.__len__: (self)
    Meter.grid: (self, ahead=0)
    Meter.position: (self, moment)
    Meter.until: (self, moment)
    Meter.head: (self, intervals)
    Meter.between: (self, start, end=None)
    Meter.load_only: (self)
    Meter.fingerprint: (self)
    Model: (manifest, files, search=None)
    Model.forecast: (self, meter)
    Model.forecast_prepared: (self, meter, history)
    Model.backtest: (self, meter, start, every=None)
    Model.explain: (self, meter)
    Model.save: (self, path)
    Model.prepare: (self, meter)
    Model.point_forecasts: (self, meter, windows)
    Splitter: (manifest, regressors)
    Splitter.read: (self, source, **options)
    Splitter.at_latitude: (self, latitude)
    Splitter.apply: (self, meter, scale=None, progress=...)
    Splitter.forecast: (self, meter, scale=None)
    Splitter.ahead_of: (self, meter, targets, leads, scale=1.0)
    Splitter.save: (self, folder)
    fit: (meter, horizon='24h', country=None, preset='quick', seed=0, *, model='evoload', closures=(), workers=2,
      scheduler=None, search=None, train=None, population=(), journal=None, progress=None)
    fit_split: (data, *, horizon=None, preset='quick', latitude=None, seed=0, workers=2, score=True, progress=None)
    load: (path)
    load_split: (folder)
    read_meter: (source, *, weather=None, **options)
    read_submeters: (source, net, parts, *, part_unit=None, weather=None, **options)
    what_if: (model, meter, *settings, at=None)
  evoload.analysis.ablation:
    sensor_ablation: (history, spec, end, groups=None, fit_all=None, seed=0)
    checked_groups: (frame, groups)
    group_by_name: (columns)
  evoload.analysis.curves:
    learning_curve: (history, spec, end, shares=(0.1, 0.2, 0.4, 0.7, 1.0), fit_all=None, seed=0)
  evoload.analysis.fitting:
    in_workers: (workers=2, seconds=3600, progress=..., label='fits')
    changed: (spec, **values)
    validation_start: (history, end)
    Validation: (naive)
    Validation.before: (history, end)
    Validation.p_value: (self, one, other)
    Validation.table: (self, outcomes, predict=False)
    mark_best: (table)
  evoload.analysis.held_out:
    backtest_fits: (history, fits, start)
    score_table: (backtest)
  evoload.analysis.selection:
    tree_importances: (history, spec, end, fit_all=None, seed=0)
    eliminate_features: (history, spec, end, fit_all=None, seed=0, share=0.3, fewest=1, progress=...)
  evoload.analysis.stationarity:
    adf: (values, most=20000)
    pacf_table: (values, max_lag, threshold=0.1)
  evoload.analysis.survey:
    Survey: (frame, spec, validation, test, tables=..., notes=...)
    survey_meter: (meter, settings, spec, only=(), groups=None, progress=...)
    sized_for: (spec, meter, preset)
    check_choice: (spec, only)
  evoload.analysis.windows:
    window_sweep: (history, spec, end, windows=None, fit_all=None, seed=0)
    usual_windows: (history, end)
  evoload.cli.aliases:
    promote: (context, version, reason=None)
    rollback: (context, reason=None)
  evoload.cli.analyse:
    analyse: (file, out, model='extra_trees', only=None, group=None, test=0.2, weather=None, *, horizon=None,
      country=None, closures=None, seed=None, preset=None, timezone=None, column=None, unit=None, stamp=None,
      date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None, weather_timezone=None,
      temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
  evoload.cli.data:
    describe_reading: (meter)
    inspect: (file, as_json=False, out=None, weather=None, *, timezone=None, column=None, unit=None, stamp=None,
      date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None, weather_timezone=None,
      temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
    init: (directory, data, weather=None, *, horizon=None, country=None, closures=None, preset=None, seed=None,
      model=None, timezone=None, column=None, unit=None, stamp=None, date_order=None, cumulative=None, meter=None,
      resolution=None, decimal=None, keep_faults=None, weather_timezone=None, temperature_unit=None, known_ahead=None,
      sensors=None, ignore=None)
    add: (context, file=None, weather=None, *, timezone=None, column=None, unit=None, stamp=None, date_order=None,
      cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None, weather_timezone=None, temperature_unit=None,
      known_ahead=None, sensors=None, ignore=None)
  evoload.cli.fleet:
    fleet: (path, out, scheduler=None, sites=None, weather=None, workers=None, params=None, time_limit=None, as_json=False,
      *, horizon=None, country=None, closures=None, preset=None, seed=None, timezone=None, column=None, unit=None,
      stamp=None, date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None,
      weather_timezone=None, temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
    holds_fleet: (folder)
    update_fleet: (folder, as_json, retrain=True, request=None)
  evoload.cli.forecast:
    forecast: (context, file=None, out=None, report=None, weather=None, from_now=False, *, horizon=None, country=None,
      closures=None, preset=None, seed=None, model=None, scheduler=None, timezone=None, column=None, unit=None,
      stamp=None, date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None,
      weather_timezone=None, temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
    read_and_describe: (file, weather, reading)
    fit_and_describe: (meter, settings)
    describe_model: (model, version)
    refuse_without_file: (*groups)
    live_site: (context, command)
    with_weather: (site, weather)
  evoload.cli.help:
    Command: (name, *, context_settings=None, callback=None, params=None, help=None, epilog=None, short_help=None,
      options_metavar='[OPTIONS]', add_help_option=True, no_args_is_help=False, hidden=False, deprecated=False,
      rich_markup_mode='rich', rich_help_panel=None)
    Command.format_help_text: (self, ctx, formatter)
    Command.format_epilog: (self, ctx, formatter)
    Command.collect_usage_pieces: (self, ctx)
    Command.format_options: (self, ctx, formatter)
    Command.parse_args: (self, ctx, args)
    Group: (*, name=None, commands=None, rich_markup_mode='rich', rich_help_panel=None, suggest_commands=True,
      invoke_without_command=False, no_args_is_help=False, subcommand_metavar=None, result_callback=None, **attrs)
    Group.format_help_text: (self, ctx, formatter)
    Group.format_epilog: (self, ctx, formatter)
    Group.format_commands: (self, ctx, formatter)
    Group.parse_args: (self, ctx, args)
  evoload.cli.live:
    monitor: (context, as_json=False)
    retrain: (context, as_json=False)
    ledger: (context, out=None, since=None, as_json=False)
  evoload.cli.main:
    main: ()
  evoload.cli.options:
    with_flags: (**groups)
    flag: (name)
  evoload.cli.output:
    say: (*lines)
    say_notes: (notes)
    print_json: (value)
    refuse_to_overwrite: (inputs, outputs)
    refuse_unwritable: (path)
  evoload.cli.pipeline:
    find_project: (context)
    open_registry: (project)
    run: (context, force=False)
    models: (context, as_json=False, history=False)
    stage: (context, name)
  evoload.cli.replay:
    replay: (file, start, until=None, params=None, weather=None, as_json=False, *, horizon=None, country=None,
      closures=None, preset=None, seed=None, model=None, timezone=None, column=None, unit=None, stamp=None, date_order=None,
      cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None, weather_timezone=None, temperature_unit=None,
      known_ahead=None, sensors=None, ignore=None)
  evoload.cli.serving:
    serve: (context, port=None, host='127.0.0.1')
    up: (context, port=None, prefect_port=None, mlflow_port=None)
    flow: (context, name, as_json=False)
  evoload.cli.split:
    fit: (file, net, parts, out, part_unit=None, horizon=None, weather=None, latitude=None, preset='quick', seed=0,
      workers=2, as_json=False, *, timezone=None, column=None, unit=None, stamp=None, date_order=None, cumulative=None,
      meter=None, resolution=None, decimal=None, keep_faults=None, weather_timezone=None, temperature_unit=None,
      known_ahead=None, ignore=None)
    apply: (model, file, out=None, net=None, scale=None, latitude=None, *, timezone=None, column=None, unit=None,
      stamp=None, date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None,
      weather_timezone=None, temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
    forecast: (model, file, out=None, net=None, weather=None, scale=None, latitude=None, *, timezone=None, column=None,
      unit=None, stamp=None, date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None,
      weather_timezone=None, temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
  evoload.cli.study:
    study: (name=None, data=None, out=None, preset='quick', task=None, models=None, parts=None, weather=None,
      country=None, seed=0, workers=2, estimate=False, show=False, *, timezone=None, column=None, unit=None, stamp=None,
      date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None, weather_timezone=None,
      temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
  evoload.cli.whatif:
    whatif: (context, settings, file=None, at=None, model_dir=None, out=None, as_json=False, weather=None, *,
      horizon=None, country=None, closures=None, preset=None, seed=None, model=None, timezone=None, column=None,
      unit=None, stamp=None, date_order=None, cumulative=None, meter=None, resolution=None, decimal=None, keep_faults=None,
      weather_timezone=None, temperature_unit=None, known_ahead=None, sensors=None, ignore=None)
  evoload.cluster:
    connect: (address, workers)
    dask_setup: (worker)
    on_cluster: (client)
    spread_over: (address)
  evoload.config.base:
    Section: ()
    Section.parse: (values, source='')
  evoload.config.layers:
    Layer: (kind, units=0, width=1, activation='relu', rate=0.0)
    parse_layers: (lines)
    split_layers: (layers)
  evoload.config.live:
    LiveSettings: (*, forecast_schedule='5 * * * *', monitor_schedule='35 */6 * * *', stale_after='24h', webhook=None,
      port=8000, prefect_port=4200, mlflow_port=5000, max_body_mb=10)
    LiveSettings.parse: (values, source='')
    DriftSettings: (*, min_rise=0.3, cool_down='7d', max_age='42d')
    DriftSettings.parse: (values, source='')
    RetrainSettings: (*, holdout='7d', search_again=True)
    RetrainSettings.parse: (values, source='')
  evoload.config.models:
    ModelSpec: (*, name='evoload', window=None, lags=None, max_lag=None, inputs=None, without=None, scaling=None,
      layers=None, optimizer=None, learning_rate=None, epochs=None, max_steps=None, batch_size=None, patience=None,
      rows=None, options={})
    ModelSpec.parse: (values, source='')
    ModelSpec.with_defaults: (self, horizon_steps)
  evoload.config.presets:
    SearchBudget: (population, generations, survivors, short_steps, long_steps, rows, window, units, layers)
    TrainBudget: (networks, max_steps, trees, rows)
    overridden: (budget, *sections)
  evoload.config.reading:
    ReadingOptions: (*, timezone=None, column=None, unit=None, stamp=None, date_order=None, cumulative=None, meter=None,
      resolution=None, decimal=None, keep_faults=False, weather_timezone=None, temperature_unit=None, known_ahead=(),
      sensors=(), ignore=())
    ReadingOptions.parse: (values, source='')
  evoload.config.search:
    SpaceSettings: (*, window=None, units=None, layers=None, cells=('lstm', 'gru', 'conv_lstm'), inputs=True,
      training=True)
    SpaceSettings.parse: (values, source='')
    GeneticSettings: (*, encoding='integer', selection='tournament', crossover='uniform', crossover_rate=0.7,
      mutation_rate=0.15, elites=3, novel=True, staged=False)
    GeneticSettings.parse: (values, source='')
    SearchSettings: (*, strategy='ga', compare=('optuna',), population=None, generations=None, survivors=None,
      short_steps=None, long_steps=None, rows=None, size_price=0.004, trial_seconds=600, max_seconds=None, space=...,
      ga=...)
    SearchSettings.parse: (values, source='')
  evoload.config.settings:
    ForecastSettings: (*, horizon='24h', country=None, closures=(), preset='quick', seed=0)
    ForecastSettings.parse: (values, source='')
    SplitSettings: (*, test=0.2, promotion=0.1, validation='spread')
    SplitSettings.parse: (values, source='')
    TrainSettings: (*, networks=None, max_steps=None, patience=3, trees=None, rows=None, folds=10)
    TrainSettings.parse: (values, source='')
    PromotionSettings: (*, min_gain=0.01, approval='auto')
    PromotionSettings.parse: (values, source='')
    Settings: (*, version=1, name='evoload', data=..., forecast=..., model=..., split=..., search=..., train=...,
      promotion=..., live=..., drift=..., retrain=..., workers=2, scheduler=None)
    Settings.parse: (values, source='')
    load_settings: (path)
    read_yaml: (path)
  evoload.durations:
    parse_duration: (value)
    format_duration: (duration)
    format_horizon: (horizon)
  evoload.errors:
    NoChampionError: (message='No model is registered yet. Run `evoload run` (with --force if it has run before).')
    MissingExtraError.of: (extra, cause)
  evoload.evaluation.backtest:
    Gain: (share, z, sign_z)
    Backtest: (windows, actual, forecasts)
    Backtest.rmse: (self, name)
    Backtest.scores: (self)
    Backtest.all_scores: (self)
    Backtest.gain: (self, name, over)
    Backtest.significance: (self, name, over)
    beside_baselines: (windows, allowed, forecasts)
    run_backtest: (history, forecasters, start, end, blind=False)
  evoload.evaluation.breakdown:
    scores_by: (backtest, by, index)
    season_of: (stamps, timezone)
    is_southern: (timezone)
  evoload.evaluation.cross_validation:
    Fold: (start, end, scores)
    fold_spans: (history, folds)
    cross_validate: (job, folds, workers, seconds, progress)
  evoload.evaluation.explanation:
    explain: (blend, windows)
  evoload.evaluation.intervals:
    Calibration: (*, by_band, by_slot, quantiles, pooled, optimism=1.0, without_weather=1.0)
    Calibration.spread: (self, windows)
    calibrate: (windows, errors)
    error_sizes: (errors, bands, slots, n_bands)
    interval_offsets: (calibration, forecaster, windows, fitted_until)
  evoload.evaluation.metrics:
    mse: (actual, forecast)
    rmse: (actual, forecast)
    mae: (actual, forecast)
    cv_pct: (actual, forecast)
    nrmse_pct: (actual, forecast)
    nmbe_pct: (actual, forecast)
    mape_pct: (actual, forecast)
    mre_pct: (actual, forecast)
    r2: (actual, forecast)
    mase: (actual, forecast, past, period=1)
    pinball: (actual, forecast, level)
    coverage_pct: (actual, low, high)
    scores: (actual, forecast)
    all_scores: (actual, forecast, past=None, period=1)
  evoload.evaluation.significance:
    DieboldMariano: (statistic, p_value, pairs, bandwidth=0)
    diebold_mariano: (actual, one, other, horizon_steps=1)
  evoload.evaluation.summary:
    Period: (*, start, end)
    FoldScores: (*, start, end, scores)
    Outcome: (*, version, promoted, reason, champion_version, champion_model)
    Significance: (*, baseline, statistic, p_value)
    RunSummary: (*, format_version=..., winner, test, test_period, coverage_pct, promotion, promotion_period,
      cross_validation, registry, data_hash, git_commit, notes, test_measures={}, pinball={}, significance=None)
    significance_of: (test, name='evoload')
    against_best_baseline: (scores, name='evoload')
    chance_text: (p_value)
    p_number: (p_value)
  evoload.evaluation.verdict:
    Verdict: (passed, reason)
    beats_baselines: (backtest, name, min_gain)
    wins_most_days: (backtest, name)
    against_text: (share)
  evoload.features.calendar:
    Calendar: (day_fraction, weekday, weekend, holiday, closed, clock_shift)
    build_calendar: (grid, step, timezone, country, closures=())
    country_of: (timezone)
    check_country: (country)
  evoload.features.close_up:
    close_up_columns: (history, origins, targets, daily, usual)
  evoload.features.column:
    Column: (group, name, values, is_load=False)
  evoload.features.columns:
    build_columns: (history, origins, leads, blind=False)
  evoload.features.dataset:
    Rows: (batch, target)
    Dataset: (fit, validation)
    Emphasis: (start, share, times)
    Recipe: (history, rows, seed, validate=True, spread=True, end=None, emphasis=None, scaler=None)
    Recipe.workers: (self, allowed)
    Recipe.fingerprint: (self)
    Recipe.build: (self)
    Recipe.validation_rows: (self, scaler)
  evoload.features.enough:
    why_no_network: (history)
  evoload.features.frame:
    Frame: (*, step_seconds, horizon_steps, timezone, country=None, closures=(), known_ahead=(), sensors=(), close_up=False)
    Frame.same_task: (self, other)
    Frame.steps_in: (self, duration, what)
    frame_for: (meter, settings)
  evoload.features.history:
    History: (frame, actual, calendar, known_ahead, sensors, flags, token=...)
    History.__len__: (self)
    History.days_before: (self, positions, days)
    History.usual: (self, positions, origins)
    build_history: (meter, frame, hindsight=False)
    history_to_fit: (meter, settings)
    known: (series, positions, origins)
    weighted_mean: (values, weights)
    running_sums: (series)
    mean_before: (sums, ends, steps)
    fill_from_past: (values, day_steps, days)
  evoload.features.scaling:
    Scaler: (*, names, groups, is_load, weights, center, scale, residual_scale, load_scale, anomaly_scale)
    Scaler.transform: (self, raw, leads)
    Scaler.columns_of: (self, groups)
    lead_band: (leads)
    fit_scaler: (columns, raw, leads, actual, horizon_steps)
  evoload.features.splits:
    Periods: (promotion, test)
    split_periods: (meter, settings)
    validation_mask: (actual, frame, spread=True)
  evoload.features.windows:
    Windows: (history, origins, leads, blind=False)
    Windows.chunks: (self)
    Windows.scaled: (self, scaler)
    Batch: (windows, scaler, baseline, features, muted=False)
    Batch.to_kw: (self, residual)
    Batch.channels: (self, positions)
    Batch.sequences: (self, window)
    whole_horizon: (history, origins, blind=False)
    sample_windows: (history, allowed, rows, seed)
    within: (windows, allowed)
  evoload.files:
    replacing: (target)
    write_text: (target, text)
    move_durably: (source, target)
    keep_newest: (cache, count)
  evoload.fleet.adapting:
    fine_tune: (past, meter, priors, prior, settings)
    borrow: (meter, priors, prior, settings)
  evoload.fleet.blocks:
    Blocks: (headings, rows, title=(), separator='')
    Blocks.table: (self, block)
    Nem12: (text)
    open_blocks: (path, context)
    first_bytes: (path, count)
    first_rows: (path)
  evoload.fleet.champions:
    Champions: (out, request)
    Champions.target: (self, safe)
    Champions.register: (self, safe, model, record, method, metrics, reason)
    Champions.crown: (self, safe, version, model, reason)
    Champions.nominate: (self, safe, version)
    Champions.has_copy: (self, safe)
    Champions.copy: (self, safe)
    Champions.fetch: (self, safe, version)
  evoload.fleet.dispatch:
    Channel: (submit, unwrap)
    Setback: (reason, lasting=False)
    carry_out: (meter, job, seconds)
    dispatch: (client, channel, names, job, seconds)
  evoload.fleet.folder_tables:
    options_for: (file, options)
    cut_tables: (files, options, scratch, progress)
  evoload.fleet.landmarks:
    landmarks_of: (meter)
    were_replaced: (landmarks, meter)
  evoload.fleet.member:
    Member: (model, scores, tested_name, tested, record, method)
    fit_member: (meter, priors, settings)
    has_come_of_age: (meter, model, settings)
  evoload.fleet.outcome:
    Outcome: (*, meter, status, nrmse_pct=None, message='', best_baseline='', baseline_nrmse_pct=None, skill_pct=None,
      model='', method='', version=None, drift='', mean_kw=None, missing_pct=None, flagged_pct=None, timezone='',
      step_seconds=None, end=None, tested_until=None, notes=())
    Outcome.of: (name, meter, member)
    Outcome.failed: (name, reason)
    Outcome.renewed: (self, meter, model)
  evoload.fleet.page:
    headlines: (outcomes, plan, total)
    render_fleet: (outcomes, plan, total, notes)
  evoload.fleet.parcel:
    Parcel: (name, files=(), options=..., site=..., weather=(), notes=())
    Parcel.read: (self)
    Parcel.settings: (self, fleet)
  evoload.fleet.pieces:
    Piece: (name, path, head=b'', shared=None, options=())
    Piece.content: (self)
    head_of: (title, headings, separator)
    cut_rows: (blocks, ids, times, id_heading, separator, folder)
    cut_columns: (blocks, meters, shared, separator, folder)
    append: (path, content)
  evoload.fleet.pool:
    Sample: (sequences, features, target)
    Sample.of: (rows, steps)
    Sample.joined: (samples)
    Pool: (fit, validation, close_up, seed)
    PoolNetworkJob: (pool, architecture, steps, patience)
    PoolNetworkJob.prepare: (self)
    PoolNetworkJob.run: (self)
    PoolTreesJob: (pool, trees)
    PoolTreesJob.prepare: (self)
    PoolTreesJob.run: (self)
  evoload.fleet.pretraining:
    Donor.read: (self)
    Donor.settings: (self, fleet)
    Gift: (frame, scaler, fit, validation)
    GiftJob: (donor, settings, rows)
    GiftJob.prepare: (self)
    GiftJob.run: (self)
    choose_donors: (names)
    learn_priors: (donors, settings, progress)
    search_on: (donors, settings, progress)
  evoload.fleet.prior:
    Prior: (*, step_seconds, horizon_steps, donors, architecture, trees, scaler)
    Priors: (priors=(), files=..., offered=0)
    Priors.for_task: (self, frame)
    Priors.network_for: (self, prior, scaler)
    Priors.trees_for: (self, prior, scaler)
    Priors.including: (self, prior, network, trees)
    Priors.outgrown: (self, meters)
    Priors.describe: (self)
    Priors.save: (self, folder)
    Priors.load: (folder)
    before_test: (meter, split)
    shared_columns: (scaler)
    typical_scaler: (scalers)
    sized: (scaler, residual_scale)
  evoload.fleet.request:
    Request: (*, format_version=..., path, settings, sites=None, weather=None, scheduler=None, time_limit=None,
      fleet_id=...)
    Request.save: (self, out)
    last_request: (out)
  evoload.fleet.roster:
    Roster: (out, request, sources, retrain)
    Roster.needs_work: (self, name)
    Roster.needs_fit: (self, name)
    Roster.visit: (self, name, priors)
    Roster.accept: (self, name, result)
    Roster.outcome: (self, name, entry)
  evoload.fleet.shape:
    id_columns: (table, times, context)
    meter_columns: (timed, context)
    may_head_meters: (headings)
    column_names: (headings)
    load_headings: (headings)
  evoload.fleet.sites:
    Site: (timezone=None, country=None, problem=None)
    stem: (filename)
    tidy: (name)
    is_site_list: (path)
    read_sites: (path, names)
  evoload.fleet.sources:
    Source: (name, digest, pieces, options, site=..., weather=(), notes=())
    Source.parcel: (self)
    find_sources: (path, options, sites, scratch, progress, weather=None, ignore=None)
  evoload.fleet.store:
    Entry: (*, seen='', failure=None, key='', outcome=None, version=None, run=None, since=None, population=(),
      status=None, reason='', due=False, landmarks=())
    safe_names: (names)
    Store: (path)
    Store.entry: (self, name)
    Store.record: (self, name)
    Store.tables: (self, name)
    Store.put: (self, name, entry, record=None, forecast=None, tested=None)
    Store.recall: (self, key)
    Store.remember: (self, key, value)
  evoload.fleet.summary:
    write_outputs: (out, outcomes, tables, notes)
  evoload.fleet.tables:
    Cut: (pieces=..., notes=(), side_by_side=True, period=..., readings=...)
    may_name_meters: (path)
    may_hold_meters: (path)
    cut_table: (path, options, scratch, progress)
  evoload.fleet.tested:
    tested_forecasts: (model, meter, windows)
    forecasts_since: (model, meter, until)
    extended: (tested, later)
  evoload.fleet.total:
    Total: (forecast, scores, origins, tested_share, coverage_pct)
    RunningTotal: (plan, horizon)
    RunningTotal.add: (self, outcome, forecast, tested)
    RunningTotal.result: (self)
  evoload.fleet.total_intervals:
    absent_factors: (errors, present, everyone)
    calibrated: (errors, slots, ahead)
    held_pct: (errors, slots, wait)
  evoload.fleet.total_plan:
    Plan: (start, tested_until, step, timezone, covered, remarks, reach=...)
    Plan.why_not: (self, outcome)
    plan_total: (outcomes, horizon=...)
  evoload.fleet.visit:
    Serving: (standing, outcome, issued, population, landmarks=())
    Result: (outcome, forecast, until, member=None, assessment=None, challenge=None, promote=False, landmarks=(),
      tested=None)
    Visit: (parcel, settings, priors, serving, retrain)
    Visit.run: (self)
    still_suits: (serving, meter, settings)
  evoload.forecasting.changes:
    Change: (setting, name, amount, relative, scale)
    Change.apply: (self, values)
    Change.shown: (self, value, relative=False)
    Change.describe: (self)
    Closure: (setting, days)
    read_settings: (settings, meter, inputs, closable=True)
  evoload.forecasting.comparison:
    WhatIf: (table, hours, timezone, settings, assumed, warnings, notes)
    WhatIf.to_dict: (self)
  evoload.forecasting.experience:
    out_of_range: (change, model, meter, changed)
    few_days_off: (model, meter)
  evoload.forecasting.fallback:
    input_is_broken: (windows)
    input_is_short: (windows)
    last_good_week: (meter, windows)
    input_notes: (windows, broken, learned)
  evoload.forecasting.fitting:
    fit: (meter, horizon='24h', country=None, preset='quick', seed=0, *, model='evoload', closures=(), workers=2,
      scheduler=None, search=None, train=None, population=(), journal=None, progress=None)
    fit_with: (meter, settings, progress, population=(), journal=None)
    fit_again: (manifest, meter, settings, progress)
  evoload.forecasting.manifest:
    Part: (*, name, kind, weight, validation_rmse, steps=0, seed=0, architecture=None, weather=True, shared=False)
    Part.describe: (self)
    Manifest: (*, format_version=..., evoload_version, name, frame, fitted_until, data_hash, floor, calibration,
      validation, scaler=None, parts=(), spare=None, named=None, notes=(), files={})
    Manifest.describe: (self)
  evoload.forecasting.model:
    Model: (manifest, files, search=None)
    Model.forecast: (self, meter)
    Model.forecast_prepared: (self, meter, history)
    Model.backtest: (self, meter, start, every=None)
    Model.explain: (self, meter)
    Model.save: (self, path)
    Model.prepare: (self, meter)
    Model.point_forecasts: (self, meter, windows)
    load: (path)
  evoload.forecasting.named:
    fit_named: (meter, settings, progress)
    refit_named: (manifest, meter, settings, progress)
    cross_validate_named: (history, spec, settings, progress)
    tune_ann: (history, spec, end, fit_all, population, generations, seed)
  evoload.forecasting.storage:
    weights_to_bytes: (weights)
    weights_from_bytes: (content)
    write_folder: (folder, manifest, files)
    hashes_of: (files)
    write_files: (folder, index_name, index, files)
    refuse_other_folder: (folder)
    read_folder: (folder)
    read_manifest: (folder, form, newest, kind=None)
    read_files: (folder, hashes, needed)
  evoload.forecasting.training:
    baseline_model: (meter, settings, reason, name=None)
    train_model: (meter, networks, settings, progress)
    judge_blend: (meter, parts, validation, settings)
    refit: (manifest, meter, settings, progress, history=None)
    fit_parts: (manifest, meter, recipe, jobs, settings, label, progress)
    files_of: (parts, fitted)
    job_for: (part, recipe)
    weather_notes: (frame)
    facts_of: (meter, history)
    manifest_of: (meter, validation, name)
    with_measured_optimism: (model, validation)
  evoload.forecasting.warm_start:
    warm_start: (model, meter, settings, progress, changed=None)
  evoload.forecasting.weighing:
    weigh: (trained, recipe, prior=None)
    part_of: (job, fitted, weight, number=1)
  evoload.forecasting.whatif:
    what_if: (model, meter, *settings, at=None)
    check_question: (meter, frame, settings, at)
  evoload.meter.coarser:
    coarser: (meter, step)
  evoload.meter.data_docs:
    build_data_docs: (context, folder)
  evoload.meter.grid:
    make_grid: (start, periods, step, timezone)
    interval_hours: (index, step, timezone)
    to_utc: (moment, timezone)
  evoload.meter.meter:
    Meter: (load, step, timezone='UTC', name='meter', notes=(), known_ahead=..., sensors=..., keep_faults=False)
    Meter.__len__: (self)
    Meter.grid: (self, ahead=0)
    Meter.position: (self, moment)
    Meter.until: (self, moment)
    Meter.head: (self, intervals)
    Meter.between: (self, start, end=None)
    Meter.load_only: (self)
    Meter.fingerprint: (self)
  evoload.meter.quality:
    find_flags: (meter, hindsight=True)
    Finding: (kind, intervals, stretches, longest_start, longest_intervals)
    Finding.describe: (self)
    summarise_flags: (meter, flags)
  evoload.meter.reader:
    read_meter: (source, *, weather=None, **options)
  evoload.meter.reading.channels:
    Channel: (timed, column, label, sign=1)
    find_channels: (timed, context)
    refuse_split_decimals: (table, context)
  evoload.meter.reading.clock:
    Placed: (utc, lone)
    stamps_of: (seconds)
    show: (seconds)
    settle_zone: (times, context)
    to_utc: (wall, offset, zone)
    note_clock_changes: (placed, wall, values, context)
    newest_of_repeats: (utc, values, context)
    could_be_clock_changes: (when)
    without_strays: (axis, context)
  evoload.meter.reading.column_choice:
    is_id: (table, at)
    load_columns: (timed, wants_net, context)
  evoload.meter.reading.context:
    Layout: (step=None, stamp=None, cumulative=None)
    Context: (options, name='', zone=None, date_order=None, temperature_units=..., layouts=..., notes=...)
    Context.overriding: (self, changes)
    Context.note: (self, text)
    Context.fail: (self, message)
    Context.pass_over: (self, message)
    Context.ask: (self, message)
  evoload.meter.reading.dates:
    Times: (wall, offset, marks=None, zone=None)
    is_date: (cell)
    has_time: (cell)
    is_clock: (cell)
    parse_stamps: (cells, context)
    parse_clocks: (cells)
    from_numbers: (values)
  evoload.meter.reading.day_rows:
    stack_date_columns: (table, context)
    unfold_days: (timed, context)
  evoload.meter.reading.delimited:
    read_delimited: (content, context, mended=False)
    first_lines: (content)
    best_outline: (text)
    records: (lines, separator)
    mended_text: (content, text)
  evoload.meter.reading.files:
    Download: (name, series, inputs)
    read_load_files: (location, context)
    read_tables: (location, context)
    read_weather_files: (location, context)
    in_reading_order: (path, options)
    oldest_first: (path)
    unnumbered: (name)
    options_beside: (file)
  evoload.meter.reading.gridding:
    Grid: (edges, step)
    plan_grid: (parts, context)
    on_grid: (part, grid, context)
    index_of: (grid, first, periods, zone)
  evoload.meter.reading.inputs:
    Input: (name, known_ahead, times, values)
    inputs_beside_load: (series, load_columns, context)
    weather_inputs: (timed, context)
    input_table: (inputs, edges, index)
  evoload.meter.reading.intervals:
    Intervals: (starts, lengths, kw, step, regular=True)
    Register: (times, readings)
    Series: (channel, content, timed, rows)
    step_text: (seconds)
    running_forwards: (timed, context)
    read_channel: (channel, context)
    note_spacing: (spacing, context)
    register_intervals: (register, context)
    in_turns: (registers, context)
    add_up: (parts, context=None)
  evoload.meter.reading.numbers:
    is_number: (cell)
    is_missing: (cell)
    is_truth: (cell)
    shows_decimal_comma: (cell)
    parse_numbers: (cells, heading, separator, comma_elsewhere, context, point_elsewhere=False)
  evoload.meter.reading.outline:
    Outline: (start, headings, title, strength)
    find_outline: (rows)
    assemble: (outline, cells, separator='')
  evoload.meter.reading.registers:
    is_cumulative: (values, heading, context)
    energy_between: (times, readings, context)
  evoload.meter.reading.row_choice:
    one_meter: (timed, context)
    meter_ids: (timed)
    refuse_gas_and_water: (timed, context)
    row_groups: (timed, asked, wants_net, context)
    counters_in_turn: (timed, column, context)
  evoload.meter.reading.sources:
    Source: (name, kind, content)
    list_files: (path)
    is_data: (name)
    Unpacker: ()
    Unpacker.open: (self, path)
    in_utf8: (name, content)
    encoding_of: (content)
  evoload.meter.reading.standards:
    is_nem12: (content)
    read_green_button: (content, context)
    read_nem12: (content, context)
  evoload.meter.reading.standards.green_button:
    read_green_button: (content, context)
  evoload.meter.reading.standards.nem12:
    is_nem12: (content)
    read_nem12: (content, context)
  evoload.meter.reading.standards.streams:
    Stream: (meter, role, name, rows)
    streams_as_table: (streams, heading, context)
    numeric: (cells)
  evoload.meter.reading.steps:
    Spacing: (step, finest, lengths, regular)
    measure_spacing: (times, marks_end, known)
    usual_step: (seconds)
  evoload.meter.reading.table:
    Table: (headings, cells, title=(), separator='', overflow=())
    Table.__len__: (self)
    Table.column: (self, index)
    Table.text: (self, index)
    Table.rows: (self, chosen)
    Table.mostly: (self, index, test)
    Table.is_numeric: (self, index)
    Table.numbers: (self, index, context)
    Table.find: (self, name)
    Table.require: (self, name, context)
    Table.fail_for_lack_of: (self, name, context)
    check_size: (rows, columns, context)
    table_from_frame: (frame, context)
  evoload.meter.reading.timing:
    Timed: (table, times, spent, elapsed=None, step=None)
    Timed.rows: (self, chosen)
    find_times: (table, context)
    place_slots: (midnight, since, filled, context)
  evoload.meter.reading.units:
    unit_in: (text)
    is_energy: (unit)
    unit_column: (table, among)
    stated_unit: (table, column, unit_at, context)
    settle_unit: (stated, place, heading, cumulative, context)
    in_kilos: (values, unit)
  evoload.meter.reading.vocabulary:
    plain: (text)
    Words: (words, stems='', pattern='')
    Words.__call__: (self, text)
    is_export: (name)
  evoload.meter.reading.workbooks:
    read_parquet: (content, context)
    read_workbook: (content, context)
    sheets_as_text: (content, context, most=None)
  evoload.meter.store:
    meter_table: (meter)
    save_meter: (meter, folder)
    load_table: (folder)
    load_meter: (folder)
  evoload.meter.text:
    to_csv: (table, timezone='UTC', digits=12)
    iso_text: (stamps, timezone)
  evoload.meter.validation:
    Check: (suite, expectation, column, passed, critical, message)
    validate: (table, suites, docs=None)
    raise_on_failure: (checks)
  evoload.models.architecture:
    Architecture: (*, cell='lstm', window=12, units=(16,), head=64, inputs=('recent', 'days', 'weeks', 'year',
      'calendar', 'weather', 'sensors'), learning_rate=0.003, weight_decay=1.0, dropout=0.3)
    Architecture.describe: (self)
    Architecture.describe_training: (self)
    Architecture.shapes: (self, columns)
    Architecture.cost: (self, columns, leads)
    Architecture.initial_weights: (self, columns, seed)
    all_finite: (weights)
  evoload.models.baselines:
    Persistence: (name='persistence')
    Persistence.predict: (self, windows)
    SameTime: (name, days, count, short_of_history)
    SameTime.predict: (self, windows)
  evoload.models.blend:
    Learner: (graph)
    Learner.correction: (self, batch)
    Learner.run: (self, feeds)
    Blend: (scaler, learners, floor=None, name='evoload', spare=None)
    Blend.predict: (self, windows)
    Blend.predict_batch: (self, batch)
    blend_weights: (corrections, target, prior, trust=0.5)
  evoload.models.boosting:
    grow_trees: (dataset, trees, seed, weather=True, bin_rows=None)
    grow_on: (rows, held, trees, seed, close_up, bin_rows=None)
    scored_table: (features, target)
  evoload.models.jobs:
    dataset_of: (recipe)
    Fitted: (scaler, steps, rmse=None, validation=None, onnx=b'', weights=None)
    NetworkJob: (recipe, architecture, steps, seed, check_every, patience=2, export=False, start=None)
    NetworkJob.prepare: (self)
    NetworkJob.run: (self)
    BoostingJob: (recipe, trees, seed, weather=True, export=False, bin_rows=None)
    BoostingJob.prepare: (self)
    BoostingJob.run: (self)
    GivenJob: (recipe, graph, steps, seed, architecture=None, weights=None)
    GivenJob.prepare: (self)
    GivenJob.run: (self)
  evoload.models.named.arima:
    fit_arima: (spec, history, allowed)
    Filtered: (arrays, history)
    Filtered.states: (self, origins)
    Arima: (arrays)
    Arima.predict: (self, windows)
  evoload.models.named.autoencoder:
    fit_autoencoders: (spec, rows, target, seed)
    pretrain: (inputs, units, spec, random)
    gradients: (weights, inputs, sparsity, penalty)
  evoload.models.named.classical:
    fit_estimator: (spec, rows, target, seed)
    to_regressor: (estimator, rows, target)
  evoload.models.named.forecaster:
    NamedRecord: (*, spec, kind, table, notes=())
    NamedRecord.describe: (self)
    NamedForecaster: (name, regressor, table, floor=None)
    NamedForecaster.predict: (self, windows)
  evoload.models.named.graphs:
    layers_to_onnx: (network, weights)
    forest_to_onnx: (trees, weight, base, columns)
  evoload.models.named.job:
    NamedFit: (forecaster, spec, validation_rmse, fit_rmse, rows_used, notes, columns, importances, curve, validation)
    NamedJob: (history, spec, seed=0, end=None, allowed=None, refit=False)
    NamedJob.prepare: (self)
    NamedJob.masks: (self)
    NamedJob.validation_windows: (self)
    NamedJob.run: (self)
  evoload.models.named.lags:
    pacf_lags: (values, max_lag, threshold=0.1)
    partial_autocorrelation: (values, max_lag)
  evoload.models.named.network:
    Network: (layers, table)
    Network.of: (spec, table)
    Network.initial_weights: (self, seed, level)
    epoch_steps: (spec, rows)
    step_count: (spec, rows)
    batches: (rows, size, random)
  evoload.models.named.radial:
    fit_radial: (spec, rows, target, seed)
  evoload.models.named.regressors:
    Regressor: (kind, arrays=..., graph=b'', importances=None, curve=(), steps=0, notes=())
    sigmoid: (values)
    squared_distances: (rows, points)
    encode: (arrays, rows)
    runner: (regressor)
    least_squares: (features, target, alpha)
  evoload.models.named.table:
    Choice: (sensors, derived, weather)
    choose_inputs: (inputs, frame)
    Table: (*, lags, sensors=(), derived=(), weather=(), dropped=(), scales=())
    Table.to_kw: (self, scaled)
    Table.from_kw: (self, load)
    Table.pieces: (self, windows)
    Table.build: (self, windows)
    Table.rows: (self, windows, used)
    Table.scaled_on: (self, windows, used, scaling)
    table_for: (spec, frame, lags)
  evoload.models.onnx_export:
    Graph: ()
    Graph.op: (self, kind, *inputs, **attributes)
    Graph.dense: (self, x, weights, name)
    Graph.recurrent: (self, x, weights, name, cell, units)
    Graph.serialize: (self, inputs, output)
    ints: (*values)
    network_to_onnx: (architecture, weights, scaler)
    trees_to_onnx: (dump, columns, flat=False)
    widen_trees: (graph, places, columns)
    float32_at_most: (thresholds)
  evoload.models.protocol:
    Forecaster.predict: (self, windows)
  evoload.models.running:
    run_on: (history, jobs, workers, seconds, label, progress)
  evoload.models.tf.flat:
    flatten: (weights)
    unflatten: (flat, shapes)
    pack: (tensors)
    unpack: (flat, names, shapes)
    repeat: (step, times, state, spec)
  evoload.models.tf.keras_twin:
    to_keras: (architecture, weights)
    keras_layout: (architecture, weights)
  evoload.models.tf.layers:
    lstm: (x, kernel, bias)
    gru: (x, kernel, bias)
    encode: (cell, layers, weights, sequence)
    forward: (cell, layers, weights, sequence, features)
  evoload.models.tf.stack:
    State: (weights, mean, variance, step)
    Sizes: (shapes, layout, at_target, dropout)
    Graphs: (train, predict)
    forward: (layers, weights, sizes, rows, seed=None)
    update: (optimizer, state, gradient, rate)
    graphs: (layers, names, optimizer)
  evoload.models.tf.stack_trainer:
    StackTrainer: (network, spec, fit, seed)
    StackTrainer.advance: (self, steps, pace=1.0)
    StackTrainer.predict: (self, rows)
    StackTrainer.rmse: (self, rows, most)
    StackTrainer.weights: (self)
    fit_network: (network, spec, fit, held, seed)
  evoload.models.tf.trainer:
    State: (weights, mean, variance, average, step)
    Data: (channels, offsets, origins, levels, features, target, used)
    Graphs: (train, predict)
    graphs: (cell, layers, names)
    to_data: (rows, architecture)
    loose_data: (sequences, features, target, architecture)
    chosen_columns: (features, columns)
    Trainer: (architecture, data, seed, batch_size=64, start=None, delta=2.0)
    Trainer.on: (rows, architecture, seed, start=None)
    Trainer.of: (data, architecture, seed, close_up, start=None)
    Trainer.fit: (self, steps, check_every, patience, held)
    Trainer.advance: (self, steps)
    Trainer.predict: (self, data)
    Trainer.weights: (self)
  evoload.netload.fitting:
    fit_split: (data, *, horizon=None, preset='quick', latitude=None, seed=0, workers=2, score=True, progress=None)
    usable: (data)
  evoload.netload.inputs:
    Inputs: (channels, at_target, at_origin=None)
    Inputs.rows: (self, targets, leads=None)
    Days: (step, both_sides)
    Days.at_this_hour: (self, values, days, quantile)
    Days.around: (self, values, span, statistic='mean')
    Days.weighted: (self, values, weights, span)
    Days.shifted: (self, values, days, otherwise)
    calendar: (clock, sun)
    weather_table: (weather, grid, spreads)
    split_inputs: (net, times, step)
    ahead_inputs: (net, times, weather, step)
  evoload.netload.learners:
    Effort: (*, rows=100000, homes=24, steps=2000, trees=200, networks=2)
    Effort.parse: (values, source='')
    cnn_lstm: (steps)
    LearnerJob: (learner, rows, target, channels, seed)
    LearnerJob.prepare: (self)
    LearnerJob.run: (self)
  evoload.netload.manifest:
    Size: (*, overall, by_day)
    Size.of: (meter)
    Size.ratio: (self, meter)
    Ahead: (*, horizon, weather)
    Score: (*, task, part, model, rmse, mae, cv_pct)
    Manifest: (*, kind='split', format_version=..., step, timezone, zoned, column, reading, parts, rest, sun,
      size, ahead=None, learners={}, held_out=None, scores=(), notes=(), files={})
  evoload.netload.mixing:
    mixed_homes: (net, values, parts, days, count, seed)
  evoload.netload.model:
    Splitter: (manifest, regressors)
    Splitter.read: (self, source, **options)
    Splitter.at_latitude: (self, latitude)
    Splitter.apply: (self, meter, scale=None, progress=...)
    Splitter.forecast: (self, meter, scale=None)
    Splitter.ahead_of: (self, meter, targets, leads, scale=1.0)
    Splitter.save: (self, folder)
    load_split: (folder)
    checked_latitude: (latitude)
  evoload.netload.parts:
    Submetered: (meter, parts, column=None, reading=())
    Submetered.between: (self, start, end=None)
    Submetered.until: (self, moment)
    Part: (*, name, sign, side, solar, size, clear=True)
    Part.describe: (self)
    slopes: (net, parts)
    find_parts: (data)
    find_rest: (data, parts)
    balancing: (parts, rest)
    reconcile: (net, raw, parts, rest, day)
  evoload.netload.reading:
    Headings: (source, options)
    Headings.find: (self, name)
    Headings.unit: (self, name)
    Headings.terms: (self, column)
    read_submeters: (source, net, parts, *, part_unit=None, weather=None, **options)
    read_net: (source, column, parts, given, options)
  evoload.netload.scoring:
    split_baselines: (known, wanted, name)
    ahead_baselines: (data, start, name, lead)
    held_out_scores: (model, data, start)
    actual: (data, name)
    score: (task, name, readings, methods)
  evoload.netload.sun:
    Clock: (index, step, timezone)
    Sun: (*, latitude, noon, rise, set)
    Sun.hours_from_noon: (self, clock)
    Sun.half_day: (self, clock)
    Sun.height: (self, clock)
    Sun.is_up: (self, clock)
    has_nights: (output, clock)
    find_sun: (output, clock, latitude=None)
  evoload.netload.training:
    own_learners: (effort)
    Recipe: (effort, learners, horizon=None, split=True, latitude=None, seed=0)
    train: (data, recipe, workers=1, progress=...)
  evoload.operations.accidents:
    WildDay: (start, blanked, rows)
    find_wild_day: (model, meter, rows, least_rmse)
    without_accident: (model, meter, start, limits)
  evoload.operations.alias:
    Target: (version, run)
    embedded_uri: (home)
    tracking_uri: (home)
    registry_uri: (home)
    find_champion: (uri, name)
    unreachable: (cause)
  evoload.operations.database:
    transaction: (path, schema, version, too_new)
  evoload.operations.drift:
    Standing: (model, record, since)
    Standing.reference: (self, meter)
    Standing.thresholds: (self, reference, rule)
    Assessment: (*, status, drift, retrain, reason, live_rmse=None, expected_rmse=None, threshold_rmse=None, live_bias=None,
      baseline_rmse={}, days=[])
    watched_from: (standing, meter)
    meter_fault: (meter)
    assess: (standing, meter, forecasts, rule)
  evoload.operations.error_record:
    ErrorDay: (*, end, rmse, bias, jitter=None)
    ErrorRecord: (*, format_version=..., days=())
    ErrorRecord.before: (self, moment)
    ErrorRecord.followed_by: (self, later)
    would_have_said: (model, meter, start, end)
    after_a_day: (origins, meter)
    record_of: (model, meter, start, end)
    scored_rows: (meter, forecasts, flags)
    record_from: (rows, meter)
    baseline_rmse: (model, meter, rows)
  evoload.operations.ledger:
    Event: (time, kind, reason, details, id)
    Ledger: (path)
    Ledger.issue: (self, table, version, without_weather=False)
    Ledger.reconstruct: (self, table, version, since)
    Ledger.forecasts: (self, since=None)
    Ledger.add_event: (self, kind, reason, details, pending=False)
    Ledger.events: (self, limit=50, pending=False)
    Ledger.mark_sent: (self, event)
    Ledger.remember: (self, values)
    Ledger.recall: (self, key)
    Ledger.last_assessment: (self)
  evoload.operations.promotion:
    Decision: (winner, reason)
    same_task: (one, other)
    contest: (meter, challenger, champion, start, end)
    judge: (backtest, challenger, rule, *, has_champion, newer_data)
    recent_contest: (meter, challenger, champion, start)
    judge_retrained: (backtest, challenger, rule)
    baseline_takes_over: (weeks, latest, rule)
  evoload.operations.registry:
    Version: (version, model, aliases, metrics, reason, fitted_until, data_hash, git_commit)
    Move: (time, version, previous, reason, rollback)
    Registry: (tracking, name=None)
    Registry.register: (self, model, holdout, *, params, metrics, git_commit, reason, record=None, marks=None,
      run_name=None)
    Registry.promote: (self, version, reason, rollback=False)
    Registry.appoint: (self, version)
    Registry.nominate: (self, version)
    Registry.champion: (self)
    Registry.challenger: (self)
    Registry.moves: (self)
    Registry.target: (self, version)
    Registry.marked: (self, key, value)
    Registry.download: (self, version, folder)
    Registry.load: (self, version, holdout=False)
    Registry.load_champion: (self)
    Registry.versions: (self)
  evoload.operations.replay:
    Attempt: (*, at, trigger, method, promoted, reason)
    Outcome: (*, rmse, retrains, promotions, alarms, decisions)
    Replay: (*, start, end, model, never, weekly, drift, baselines, notes)
    Opening: (standing, population=())
    replay: (meter, start, settings, progress=...)
    first_champion: (past, settings, progress)
    play: (policy, opening, meter, settings, progress=...)
  evoload.operations.retraining:
    Challenge: (model, won, reason, scores=..., record=..., population=(), method='none')
    challenge: (standing, meter, settings, progress, population=())
  evoload.operations.thresholds:
    Breach: (measure, days, value, limit)
    Thresholds: (expected, raised, rmse, bias, jitter=...)
    Thresholds.breaches: (self, days)
    Thresholds.start_of_change: (self, days)
    learn_thresholds: (reference, validation_rmse, min_rise)
  evoload.operations.tracking:
    Tracking: (home, name)
    Tracking.run: (self, name, params, tags=None)
    Tracking.log_metrics: (self, run, metrics)
    Tracking.trial_logger: (self, parent, strategy)
    flatten: (values)
  evoload.operations.webhook:
    send_pending: (ledger, url, project)
  evoload.progress:
    silent: (label, done, total)
    ConsoleProgress: ()
    ConsoleProgress.__call__: (self, label, done, total)
    resolve_progress: (progress)
  evoload.project.aliases:
    promote: (project, registry, version, reason, rollback=False)
    reward: (project, registry, version, reason)
    roll_back: (project, registry, reason)
  evoload.project.champion:
    Champion: (model, version, folder=None, trouble=None)
    open_registry: (project)
    follow_alias: (project, known=None)
    local_copy: (project, target, registry=None)
    last_good: (project)
  evoload.project.children:
    Child: (command, log, environment, folder)
    Child.last_words: (self)
    Child.ask_to_stop: (self)
    Child.stop: (self)
  evoload.project.create:
    check_room: (root)
    create_project: (root, data, weather, settings)
    with_values: (params, block, values)
  evoload.project.data_stages:
    read_raw: (project, readings=(), weather=())
    ingest: (project)
    check: (project)
  evoload.project.decisions:
    announce: (project, kind, reason, **details)
    alerting: (project, work)
    deliver: (project)
  evoload.project.dvc:
    dvc: (project, *arguments)
    track_model: (project)
    reproduce: (project, force=False, stage=None)
  evoload.project.fleet:
    FleetRun: (out, request, retrain, resources)
    FleetRun.workers_reach: (self, api)
    FleetRun.warm_up: (self)
    FleetRun.learn: (self)
    FleetRun.visit_meters: (self, channel)
    FleetRun.write: (self)
    opened: (folder, retrain, request=None)
    run_fleet: (folder, request=None, retrain=True)
  evoload.project.flows:
    flow_file: (project, name)
    load_flow: (project, name)
    run_flow: (project, name)
    deployment_name: (project)
  evoload.project.git:
    git: (root, *arguments)
    current_commit: (root)
    commit: (root, paths, message)
  evoload.project.layout:
    template_folder: ()
    holds_files: (folder)
    Project: (root)
    Project.find: (start)
  evoload.project.live:
    Served: (table, version, model, origin, timezone, stale, degraded, notes, source)
    Status: (version, model, registry_reachable, readings_until, stale, reasons=())
    Added: (added, corrected, until)
    Added.between: (before, after)
    lacks_weather: (model, meter)
    LiveSite: (project)
    LiveSite.meter: (self)
    LiveSite.readings: (self)
    LiveSite.champion: (self)
    LiveSite.forecast: (self, from_now=False, meter=None)
    LiveSite.status: (self)
    LiveSite.assessment: (self)
    LiveSite.staleness: (self, meter, patience=...)
    LiveSite.add_readings: (self, rows)
    LiveSite.add_file: (self, path)
  evoload.project.locks:
    training_lock: (project)
    raw_lock: (project)
    alias_lock: (project)
  evoload.project.mix_ups:
    refuse_weather_as_readings: (stage, options, before, after)
    refuse_readings_as_weather: (before, after)
  evoload.project.monitoring:
    standing_of: (project, champion, meter)
    monitor: (project)
    joined: (project, since=None)
  evoload.project.pages:
    champion_report: (project, served)
    Dashboard: (site)
    Dashboard.page: (self)
  evoload.project.posted:
    add_rows: (project, rows)
  evoload.project.prefect_server:
    prefect_defaults: (project)
    answers: (url, seconds=10)
    without_password: (url)
    check_own_server: (url)
    announcing: (project, url)
    announced: (project)
    connecting: (project)
  evoload.project.raw:
    copy_numbered: (files, folder, options=None)
    staging: (project)
    add_files: (project, readings, weather, options)
    latest_allowed: (meter)
    append_staged: (stage, folder)
    record: (project)
  evoload.project.report_stage:
    load_test: (project)
    write_reports: (project)
  evoload.project.retrain_stage:
    RetrainStage: (root)
    RetrainStage.__enter__: (self)
    RetrainStage.__exit__: (self, kind, error, trace)
    RetrainStage.prepare: (self)
    RetrainStage.challenge: (self)
    RetrainStage.settle: (self)
  evoload.project.search_stage:
    load_searches: (project)
    SearchStage: (root)
    SearchStage.preprocess: (self)
    SearchStage.explore: (self, strategy)
    SearchStage.save: (self)
  evoload.project.snapshot:
    raw_state: (project)
    current_meter: (project)
    last_snapshot: (project)
    keep_snapshot: (project, meter, state)
  evoload.project.train_stage:
    TrainStage: (root)
    TrainStage.fit: (self)
    TrainStage.cross_validate: (self)
    TrainStage.test: (self)
    TrainStage.register: (self)
  evoload.quiet:
    verbose: ()
    quiet_environment: ()
    with_library_logs: ()
    quiet_process: ()
  evoload.report.analysis_charts:
    errors_times: (table, factor)
    importances_chart: (table, most=15)
    elimination_chart: (table, unit='kW')
    window_chart: (table, unit='kW')
    learning_chart: (table, unit='kW')
    pacf_chart: (table, threshold=0.1)
    ablation_chart: (table)
    breakdown_chart: (table, unit, step, timezone)
  evoload.report.analysis_page:
    render_analysis: (meter, survey)
    csv_files: (survey)
    findings: (survey)
  evoload.report.answer:
    Answer: (origin, end, step, steps, energy, peak, peak_time, peak_range, first_day=None)
    Answer.of: (forecast, step, timezone)
    in_words: (duration)
  evoload.report.charts:
    forecast_chart: (meter, forecast, unit=...)
    total_chart: (forecast, timezone, unit=...)
    backtest_chart: (backtest, timezone, unit=...)
    effects_chart: (explanation, timezone, unit=...)
    over_time: (traces, timezone, y_title)
    search_chart: (searches, unit=...)
    size_chart: (searches, of, unit=...)
    front_chart: (search, unit=...)
  evoload.report.data_charts:
    Portrait: (mean, lowest, highest, highest_time, sound, findings, southern, by_day, line, heat_map, seasons,
      weekdays, temperature)
    portray: (meter, history, unit)
  evoload.report.error_charts:
    ErrorCharts: (overlay=None, by_lead=None, by_hour=None, by_weekday=None, residuals=None, spread=None, coverage=None)
    Folds: (name, starts, ours, best_baseline)
    Folds.of: (summary)
    Folds.chart: (self, unit)
    error_charts: (evidence, meter, frame, unit)
    end_to_end: (table)
  evoload.report.evidence:
    Evidence: (kind, name, scores, table, backtest=None, coverage=None, p_value=None)
    Evidence.rmse: (self, name)
    Evidence.gain: (self, name)
    gather: (meter, history, model, summary, table)
    coverage_of: (table)
  evoload.report.live_page:
    render_live: (report, forecast, past, assessment, events)
    beside_readings: (past, meter)
    drift_chart: (assessment, timezone, unit)
  evoload.report.page:
    render_report: (meter, model, forecast, searches, summary=None, backtest=None, *, settings=None)
    Report: (meter, model, searches, summary=None, backtest=None, *, settings=None, version=None)
    Report.render: (self, forecast, page='report.html', **more)
  evoload.report.plots:
    chart: (traces, x_title, y_title, **x_axis)
    values: (numbers)
    times: (stamps, timezone)
    label: (name)
    line: (x, y, name, colour, **style)
    band: (x, low, high, name, opacity)
    level: (y, colour, dash='dot')
    lines_chart: (table, x_title, y_title)
    heat_map_chart: (table, unit)
    box_chart: (groups, x_title, y_title)
    dots: (x, y, name='', colour='#0072B2', symbol='circle')
    scatter_chart: (x, y, x_title, y_title)
    bars_chart: (names, sizes, colour, title)
  evoload.report.search_words:
    winner_text: (searches, step)
    contest_text: (searches, unit)
  evoload.report.study_page:
    Table: (title, table, caption='')
    Figure: (title, chart, caption='')
    Remark: (text)
    cell: (value)
    render_study: (title, lines, sections)
  evoload.report.tables:
    search_progress: (searches)
  evoload.report.templating:
    render: (page, /, **context)
    chart_json: (figure)
    date_text: (moment)
  evoload.report.trust:
    Trust: (heading, paragraphs, good=False)
    judge: (evidence, serving, meter, answer, unit, weather, blind)
  evoload.report.units:
    Unit: (name='kW', kilowatts=1.0)
    Unit.fitting: (load)
    Unit.number: (self, kw)
    Unit.text: (self, kw)
    energy_text: (kwh)
  evoload.search.fitness:
    Fitness: (recipe, settings, journal=..., label='search', progress=..., on_trial=None, trials=...)
    Fitness.has_tried: (self, architecture)
    Fitness.score: (self, architectures, generation, long=False)
    Fitness.give_long_trials: (self)
  evoload.search.genetic:
    genetic_search: (space, fitness, starts, random)
    run_generations: (operators, settings, first, generations, assess, decode, has_tried)
  evoload.search.journal:
    Journal: (path=None)
    Journal.get: (self, key)
    Journal.record: (self, key, rmse)
  evoload.search.operators:
    Individual: (values)
    Individual.set_score: (self, score)
    Operators: (settings, sizes, stream)
    Operators.chromosome: (self, genome)
    Operators.genome: (self, individual)
    Operators.elites: (self, population, count)
    Operators.offspring: (self, population, count)
    Operators.mutate: (self, individual)
  evoload.search.run:
    run_search: (history, settings, strategy=None, *, starts=(), journal=None, progress=..., on_trial=None)
  evoload.search.simple:
    random_search: (space, fitness, starts, random)
    window_sweep: (space, fitness, starts, random)
  evoload.search.space:
    Space: (genes)
    Space.sample: (self, random)
    Space.decode: (self, genome)
    Space.encode: (self, architecture)
    Space.holding: (self, genome, but)
    Space.with_options: (self, name, *options)
    build_space: (settings, budget, history, every_size=False)
  evoload.search.tpe:
    optuna_search: (space, fitness, starts, random)
    suggest: (trial, space)
  evoload.search.trials:
    Trial: (*, architecture, generation, long, steps, cost, rmse=None, fitness=None, failure=None)
    SearchResult: (*, format_version=..., strategy, trials)
  evoload.search.tuning:
    Tried: (values, score, generation)
    evolve: (genes, score, ga, population, generations, seed)
    grid: (genes, score)
  evoload.server.app:
    create_app: (project, token=None)
  evoload.server.failures:
    describe: (error, posted)
    bad_parameter: (request, error)
    Failures: (app)
    Failures.__call__: (self, scope, receive, send)
  evoload.server.guard:
    is_loopback: (host)
    refusal: (method, headers, token)
    Guard: (app, token=None)
    Guard.__call__: (self, scope, receive, send)
  evoload.server.listening:
    read_token: (host)
    listen: (host, port, flag)
    serve: (project, host, port, ready)
  evoload.server.metrics:
    Metrics: (site)
    Metrics.collect: (self)
    Measure: (app, metrics, paths)
    Measure.__call__: (self, scope, receive, send)
  evoload.server.readings:
    read_body: (request, megabytes)
    store: (site, body, content_type)
    store_weather: (site, body)
  evoload.server.schemas:
    Reading: (*, timestamp, load_kw)
    Readings: (*, readings)
    Stored: (*, added, corrected, until)
    Row: (*, timestamp, forecast, q05, q10, q90, q95, model)
    Forecast: (*, version, model, origin, stale, degraded, notes, forecast)
    Health: (*, status, version, model, registry_reachable, readings_until, stale, reasons)
    Problem: (*, detail)
  evoload.server.stack:
    up: (project, live, ready, say)
  evoload.server.supervisor:
    Service: (title, launch, is_well, needs=None, child=None, _well_at=0, _next_look=0, _pause=1)
    Service.start: (self)
    Service.tend: (self)
    start_all: (services, stopping, say)
    tend_all: (services, stopping, say)
    stop_all: (services)
  evoload.studies.analyses:
    analyse: (kind, case, label, spec, fitter)
    analysed: (kind, case, label, spec, fitter)
  evoload.studies.blocks:
    in_unit: (table, case)
    search_blocks: (label, search, tried, unit)
    score_blocks: (case, results, measures, published)
    verdict: (row)
    model_blocks: (case, results, published)
  evoload.studies.budget:
    Budget: (*, readings=None, values=None, stretch=None, rows=None, slow_rows=None, trial_rows=None, steps=None,
      trial_steps=None, adam=None, units=None, window=None, depth=None, trees=None, population=None, generations=None,
      grid=None, folds=None, fold_rows=None, buildings=None, lean=False, seconds=None, evoload={})
    Budget.parse: (values, source='')
    budget_for: (preset, changes)
  evoload.studies.cache:
    Record: (facts, forecast)
    key_of: (name, *parts)
    Cache: (folder)
    Cache.get: (self, key)
    Cache.put: (self, key, record)
  evoload.studies.case:
    Case: (name, task, site, meter, stamps, split, forecast, naive, unit, scale, days=None, _last=None)
    Case.history: (self, start, end, inputs)
    Case.forget: (self)
    plan_tasks: (tasks, site)
    prepare: (name, task, step, site, seed, budget, cuts)
  evoload.studies.catalogue:
    study_names: ()
    load_study: (name)
    known_datasets: (study)
  evoload.studies.cuts:
    Cuts: ()
    Cuts.add: (self, what, written, used, where)
    Cuts.limit: (self, what, wanted, most, where)
    Cuts.table: (self)
    limited: (spec, readings, budget, cuts, label, trial=False)
    limited_genes: (genes, network, budget, cuts, label)
    thinned: (genes, most, cuts, label)
  evoload.studies.estimate:
    estimate: (run)
    in_words: (seconds)
  evoload.studies.fitting:
    ForecastJob: (job, windows)
    ForecastJob.prepare: (self)
    ForecastJob.run: (self)
    ForecastJob.key: (self)
    Fitter: (cache, budget, seed, workers, progress, cuts=...)
    Fitter.run: (self, jobs, label)
    Fitter.job: (self, case, spec, end, origins, allowed=None)
    Fitter.before_test: (self, case, spec, label)
    Fitter.limited: (self, case, spec, label, trial=False)
    Fitter.stretch_start: (self, end)
    uses_inputs: (spec)
  evoload.studies.months:
    monthly_means: (days)
    month_ahead: (model, days, start)
  evoload.studies.net_load:
    NetLoadTasks: (study, source, preset, fitter, models, note)
    NetLoadTasks.finish: (self, chosen)
    NetLoadTasks.timings: (self, chosen)
  evoload.studies.own:
    own_labels: (case)
    own_settings: (case, preset, fitter)
    own_row: (label, case, preset, fitter)
    naive_rows: (case)
    supplied_row: (case)
  evoload.studies.page:
    Finished: (site, task, results, scores, data, details)
    page_of: (study, sites, finished, preset, seed, cuts, notes)
  evoload.studies.results:
    Row: (label, forecast=None, failure='', spec=None, settings='', validation_rmse=None, rows=None, note='')
    Truth: (actual, persistence, past, day_steps, lead)
    results_table: (case, rows, published)
    scored_rows: (rows, truth, shared, published, scale=1.0)
  evoload.studies.rivals:
    Rivals: (case, fitter, chosen, blocks=...)
    Rivals.rows: (self, labels)
    search_plan: (label, spec, search, fitter)
    describe: (spec)
  evoload.studies.runner:
    Run: (study, source, out, preset='quick', seed=0, tasks=(), models=(), workers=2, progress=..., say=..., notes=...)
    Run.cases: (self, site)
    Run.labels: (self, case)
    Run.fitter_for: (self, case)
    Run.own_labels: (self, case)
    Run.run: (self)
  evoload.studies.schema:
    step_name: (step)
    Dataset: (*, title, caveat='', first, last, mean_kw, column=None, unit='kW', timezone='UTC', stamp=None, country=None,
      sensors={}, forecast_column=None, parts=(), zeros_missing=False, sums_of=None)
    Dataset.parse: (values, source='')
    Search: (*, strategy='grid', genes, layer=None, population=20, generations=20, ga=...)
    Search.parse: (values, source='')
    Search.applied: (self, spec, values)
    Entry: (*, model={}, like=None, eliminate=False, search=None, staged=())
    Entry.parse: (values, source='')
    Entry.spec: (self, earlier)
    Task: (*, step, name=None, or_own_step=False, horizon=None, monthly=False, test=0.3, test_days=None, keep_zeros=False,
      load_only=False, models={}, figures=('overlay',), pacf_lags=48, analyses={}, folds=10, net_load=None)
    Task.parse: (values, source='')
    PublishedTable: (*, title, columns, rows)
    PublishedTable.parse: (values, source='')
    Published: (*, scores={}, tables=(), note='')
    Published.parse: (values, source='')
    Study: (*, version, title, paper='', method='', departures=(), sensors=False, buildings=1, measures=('rmse',
      'mae', 'cv_pct'), tasks, presets={}, datasets={}, published={}, elsewhere=())
    Study.parse: (values, source='')
    Study.budget: (self, preset)
  evoload.studies.sources:
    Source: (path, reading=..., country=None, weather=None, parts=None)
    Site: (meter, country=None, name=None, dataset=None, layout=None, own_forecast=None)
    Site.unit: (self, step)
    find_sources: (given, buildings)
    read_site: (source, study)
    describe: (site)
  evoload.studies.submeters:
    read_submetered: (source, study)
    at_step: (data, step)
  evoload.wording:
    number: (value)
    counted: (number, noun)
    listed: (names, most=12)
  evoload.workers:
    Failure: (reason)
    Failure.of: (error)
    Failure.after: (seconds)
    Job.prepare: (self)
    Job.run: (self)
    has_runner: ()
    in_this_process: ()
    own_process: ()
    release_memory: ()
    run_all: (jobs, workers, seconds, label, progress)
    run_here: (job)
    run_jobs: (jobs, workers, seconds)
    running_with: (runner)
    stop_idle_workers: ()
    succeeded: (outcome)
  evoload.workers.job:
    Job.prepare: (self)
    Job.run: (self)
    Failure: (reason)
    Failure.of: (error)
    Failure.after: (seconds)
    run_here: (job)
    succeeded: (outcome)
  evoload.workers.memory:
    release_memory: ()
  evoload.workers.processes:
    run_in_processes: (jobs, workers, seconds)
    stop_idle_workers: ()
    own_process: ()
  evoload.workers.running:
    run_jobs: (jobs, workers, seconds)
    run_all: (jobs, workers, seconds, label, progress)
    running_with: (runner)
    has_runner: ()
    in_this_process: ()

attributes:
  evoload:
    Meter: load step timezone name notes known_ahead sensors keep_faults start end energy_kwh
    Model: name notes forecaster manifest files search
    Splitter: manifest regressors parts scores
  evoload.analysis.fitting:
    Validation: naive
  evoload.analysis.survey:
    Survey: frame spec validation test tables notes
  evoload.cli.help:
    Command: help
    Group: help
  evoload.config.layers:
    Layer: kind units width activation rate
  evoload.config.live:
    LiveSettings: forecast_schedule monitor_schedule stale_after webhook port prefect_port mlflow_port max_body_mb
    DriftSettings: min_rise cool_down max_age
    RetrainSettings: holdout search_again
  evoload.config.models:
    ModelSpec: name window lags max_lag inputs without scaling layers optimizer learning_rate epochs max_steps
      batch_size patience rows options is_named is_network
  evoload.config.presets:
    SearchBudget: population generations survivors short_steps long_steps rows window units layers steps
    TrainBudget: networks max_steps trees rows check_every
  evoload.config.reading:
    ReadingOptions: timezone column unit stamp date_order cumulative meter resolution decimal keep_faults weather_timezone
      temperature_unit known_ahead sensors ignore
  evoload.config.search:
    SpaceSettings: window units layers cells inputs training
    GeneticSettings: encoding selection crossover crossover_rate mutation_rate elites novel staged
    SearchSettings: strategy compare population generations survivors short_steps long_steps rows size_price trial_seconds
      max_seconds space ga
  evoload.config.settings:
    ForecastSettings: horizon country closures preset seed
    SplitSettings: test promotion validation spread
    TrainSettings: networks max_steps patience trees rows folds
    PromotionSettings: min_gain approval
    Settings: version name data forecast model split search train promotion live drift retrain workers scheduler
      search_budget fit_seconds train_budget
  evoload.evaluation.backtest:
    Gain: share z sign_z
    Backtest: windows actual forecasts best_baseline
  evoload.evaluation.cross_validation:
    Fold: start end scores
  evoload.evaluation.intervals:
    Calibration: by_band by_slot quantiles pooled optimism without_weather
  evoload.evaluation.significance:
    DieboldMariano: statistic p_value pairs bandwidth
  evoload.evaluation.summary:
    Period: start end
    FoldScores: start end scores
    Outcome: version promoted reason champion_version champion_model
    Significance: baseline statistic p_value
    RunSummary: format_version winner test test_period coverage_pct promotion promotion_period cross_validation
      registry data_hash git_commit notes test_measures pinball significance
  evoload.evaluation.verdict:
    Verdict: passed reason
  evoload.features.calendar:
    Calendar: day_fraction weekday weekend holiday closed clock_shift off
  evoload.features.column:
    Column: group name values is_load
  evoload.features.dataset:
    Rows: batch target
    Dataset: fit validation
    Emphasis: start share times
    Recipe: history rows seed validate spread end emphasis scaler key
  evoload.features.frame:
    Frame: step_seconds horizon_steps timezone country closures known_ahead sensors close_up step horizon day_steps
      stride
  evoload.features.history:
    History: frame actual calendar known_ahead sensors flags token is_long lagged filled holiday off anomaly filled_sums
      anomaly_sums known_ahead_filled sensors_filled
  evoload.features.scaling:
    Scaler: names groups is_load weights center scale residual_scale load_scale anomaly_scale
  evoload.features.splits:
    Periods: promotion test
  evoload.features.windows:
    Windows: history origins leads blind targets actual without_weather raw
    Batch: windows scaler baseline features muted residual levels
  evoload.fleet.blocks:
    Blocks: headings rows title separator
    Nem12: text
  evoload.fleet.champions:
    Champions: tracking prefix
  evoload.fleet.dispatch:
    Channel: submit unwrap
    Setback: reason lasting
  evoload.fleet.member:
    Member: model scores tested_name tested record method
  evoload.fleet.outcome:
    Outcome: meter status nrmse_pct message best_baseline baseline_nrmse_pct skill_pct model method version drift
      mean_kw missing_pct flagged_pct timezone step_seconds end tested_until notes
  evoload.fleet.parcel:
    Parcel: name files options site weather notes
  evoload.fleet.pieces:
    Piece: name path head shared options
  evoload.fleet.pool:
    Sample: sequences features target arrays
    Pool: fit validation close_up seed
    PoolNetworkJob: pool architecture steps patience
    PoolTreesJob: pool trees
  evoload.fleet.pretraining:
    Gift: frame scaler fit validation
    GiftJob: donor settings rows
  evoload.fleet.prior:
    Prior: step_seconds horizon_steps donors architecture trees scaler name
    Priors: priors files offered token
  evoload.fleet.request:
    Request: format_version path settings sites weather scheduler time_limit fleet_id seconds key
  evoload.fleet.roster:
    Roster: sources store champions done drifted
  evoload.fleet.sites:
    Site: timezone country problem
  evoload.fleet.sources:
    Source: name digest pieces options site weather notes
  evoload.fleet.store:
    Entry: seen failure key outcome version run since population status reason due landmarks
  evoload.fleet.tables:
    Cut: pieces notes side_by_side period readings
  evoload.fleet.total:
    Total: forecast scores origins tested_share coverage_pct
  evoload.fleet.total_plan:
    Plan: start tested_until step timezone covered remarks reach
  evoload.fleet.visit:
    Serving: standing outcome issued population landmarks
    Result: outcome forecast until member assessment challenge promote landmarks tested
    Visit: parcel settings priors serving retrain
  evoload.forecasting.changes:
    Change: setting name amount relative scale
    Closure: setting days
  evoload.forecasting.comparison:
    WhatIf: table hours timezone settings assumed warnings notes energy_kwh peak_kw
  evoload.forecasting.manifest:
    Part: name kind weight validation_rmse steps seed architecture weather shared is_learner
    Manifest: format_version evoload_version name frame fitted_until data_hash floor calibration validation scaler
      parts spare named notes files learners
  evoload.forecasting.model:
    Model: name notes forecaster manifest files search
  evoload.meter.meter:
    Meter: load step timezone name notes known_ahead sensors keep_faults start end energy_kwh
  evoload.meter.quality:
    Finding: kind intervals stretches longest_start longest_intervals
  evoload.meter.reading.channels:
    Channel: timed column label sign
  evoload.meter.reading.clock:
    Placed: utc lone
  evoload.meter.reading.context:
    Layout: step stamp cumulative
    Context: options name zone date_order temperature_units layouts notes
  evoload.meter.reading.dates:
    Times: wall offset marks zone
  evoload.meter.reading.files:
    Download: name series inputs last
  evoload.meter.reading.gridding:
    Grid: edges step
  evoload.meter.reading.inputs:
    Input: name known_ahead times values
  evoload.meter.reading.intervals:
    Intervals: starts lengths kw step regular
    Register: times readings
    Series: channel content timed rows
  evoload.meter.reading.outline:
    Outline: start headings title strength
  evoload.meter.reading.sources:
    Source: name kind content
  evoload.meter.reading.standards.streams:
    Stream: meter role name rows label
  evoload.meter.reading.steps:
    Spacing: step finest lengths regular
  evoload.meter.reading.table:
    Table: headings cells title separator overflow columns samples
  evoload.meter.reading.timing:
    Timed: table times spent elapsed step axis others
  evoload.meter.validation:
    Check: suite expectation column passed critical message
  evoload.models.architecture:
    Architecture: cell window units head inputs learning_rate weight_decay dropout steps_read
  evoload.models.baselines:
    Persistence: name
    SameTime: name days count short_of_history
  evoload.models.blend:
    Blend: scaler learners floor name spare
  evoload.models.jobs:
    Fitted: scaler steps rmse validation onnx weights
    NetworkJob: recipe architecture steps seed check_every patience export start
    BoostingJob: recipe trees seed weather export bin_rows
    GivenJob: recipe graph steps seed architecture weights
  evoload.models.named.arima:
    Filtered: levels transition
  evoload.models.named.forecaster:
    NamedRecord: spec kind table notes file
    NamedForecaster: name regressor table floor
  evoload.models.named.job:
    NamedFit: forecaster spec validation_rmse fit_rmse rows_used notes columns importances curve validation record
    NamedJob: history spec seed end allowed refit
  evoload.models.named.network:
    Columns: lags kept columns
    Network: layers table layout at_target
  evoload.models.named.regressors:
    Regressor: kind arrays graph importances curve steps notes
  evoload.models.named.table:
    Choice: sensors derived weather
    Table: lags sensors derived weather dropped scales lag_names kept columns
  evoload.models.protocol:
    Forecaster: name
  evoload.models.tf.stack:
    State: weights mean variance step
    Sizes: shapes layout at_target dropout
    Graphs: train predict
  evoload.models.tf.trainer:
    State: weights mean variance average step
    Data: channels offsets origins levels features target used
    Graphs: train predict
  evoload.netload.inputs:
    Inputs: channels at_target at_origin
    Days: step slots both_sides
  evoload.netload.learners:
    Effort: rows homes steps trees networks
    LearnerJob: learner rows target channels seed
  evoload.netload.manifest:
    Size: overall by_day
    Ahead: horizon weather
    Score: task part model rmse mae cv_pct
    Manifest: kind format_version step timezone zoned column reading parts rest sun size ahead learners held_out
      scores notes files
  evoload.netload.model:
    Splitter: manifest regressors parts scores
  evoload.netload.parts:
    Submetered: meter parts column reading clock
    Part: name sign side solar size clear
  evoload.netload.reading:
    Headings: numbers hours
  evoload.netload.sun:
    Clock: index step timezone wall standard_hours declination
    Sun: latitude noon rise set
  evoload.netload.training:
    Recipe: effort learners horizon split latitude seed
  evoload.operations.accidents:
    WildDay: start blanked rows
  evoload.operations.alias:
    Target: version run
  evoload.operations.drift:
    Standing: model record since
    Assessment: status drift retrain reason live_rmse expected_rmse threshold_rmse live_bias baseline_rmse days
  evoload.operations.error_record:
    ErrorDay: end rmse bias jitter
    ErrorRecord: format_version days
  evoload.operations.ledger:
    Event: time kind reason details id
  evoload.operations.promotion:
    Decision: winner reason
  evoload.operations.registry:
    Version: version model aliases metrics reason fitted_until data_hash git_commit
    Move: time version previous reason rollback
  evoload.operations.replay:
    Attempt: at trigger method promoted reason
    Outcome: rmse retrains promotions alarms decisions
    Replay: start end model never weekly drift baselines notes
    Opening: standing population
  evoload.operations.retraining:
    Challenge: model won reason scores record population method
  evoload.operations.thresholds:
    Breach: measure days value limit
    Thresholds: expected raised rmse bias jitter wild
  evoload.operations.tracking:
    Tracking: name mlflow uri client
  evoload.project.champion:
    Champion: model version folder trouble
  evoload.project.children:
    Child: status log
  evoload.project.fleet:
    FleetRun: client address roster pending
  evoload.project.layout:
    Project: root settings home ledger raw weather prepared models reports
  evoload.project.live:
    Served: table version model origin timezone stale degraded notes source
    Status: version model registry_reachable readings_until stale reasons
    Added: added corrected until
    LiveSite: project ledger
  evoload.report.answer:
    Answer: origin end step steps energy peak peak_time peak_range first_day horizon daily clocks_change
  evoload.report.data_charts:
    Portrait: mean lowest highest highest_time sound findings southern by_day line heat_map seasons weekdays temperature
  evoload.report.error_charts:
    ErrorCharts: overlay by_lead by_hour by_weekday residuals spread coverage
    Folds: name starts ours best_baseline won
  evoload.report.evidence:
    Evidence: kind name scores table backtest coverage p_value held_out best_baseline
  evoload.report.page:
    Report: meter unit
  evoload.report.study_page:
    Table: title table caption rows prose
    Figure: title chart caption
    Remark: text
  evoload.report.trust:
    Trust: heading paragraphs good
  evoload.report.units:
    Unit: name kilowatts
  evoload.search.fitness:
    Fitness: recipe settings journal label progress on_trial trials spent out_of_time budget
  evoload.search.operators:
    Individual: fitness
  evoload.search.space:
    Space: genes sizes
  evoload.search.trials:
    Trial: architecture generation long steps cost rmse fitness failure score
    SearchResult: format_version strategy trials ranking population front
  evoload.search.tuning:
    Tried: values score generation
  evoload.server.metrics:
    Metrics: registry requests seconds readings fallbacks
  evoload.server.schemas:
    Reading: timestamp load_kw
    Readings: readings
    Stored: added corrected until
    Row: timestamp forecast q05 q10 q90 q95 model
    Forecast: version model origin stale degraded notes forecast
    Health: status version model registry_reachable readings_until stale reasons
    Problem: detail
  evoload.server.supervisor:
    Service: title launch is_well needs child
  evoload.studies.budget:
    Budget: readings values stretch rows slow_rows trial_rows steps trial_steps adam units window depth trees
      population generations grid folds fold_rows buildings lean seconds evoload
  evoload.studies.cache:
    Record: facts forecast
    Cache: folder reused
  evoload.studies.case:
    Case: name task site meter stamps split forecast naive unit scale days origins
  evoload.studies.fitting:
    ForecastJob: job windows
    Fitter: cache budget seed workers progress cuts
  evoload.studies.net_load:
    NetLoadTasks: study fitter models note effort data
  evoload.studies.page:
    Finished: site task results scores data details
  evoload.studies.results:
    Row: label forecast failure spec settings validation_rmse rows note
    Truth: actual persistence past day_steps lead
  evoload.studies.rivals:
    Rivals: case fitter chosen blocks
  evoload.studies.runner:
    Run: study source out preset seed tasks models workers progress say notes fitter net_load sites
  evoload.studies.schema:
    Dataset: title caveat first last mean_kw column unit timezone stamp country sensors forecast_column parts
      zeros_missing sums_of
    Search: strategy genes layer population generations ga
    Entry: model like eliminate search staged needs
    Task: step name or_own_step horizon monthly test test_days keep_zeros load_only models figures pacf_lags analyses
      folds net_load title
    PublishedTable: title columns rows
    Published: scores tables note
    Study: version title paper method departures sensors buildings measures tasks presets datasets published elsewhere
      of_net_load
  evoload.studies.sources:
    Source: path reading country weather parts
    Site: meter country name dataset layout own_forecast
  evoload.workers:
    Failure: reason
  evoload.workers.job:
    Failure: reason
