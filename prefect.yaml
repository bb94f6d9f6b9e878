# Deploys the live loop to a work pool on your own Prefect server, in place of `evoload up`. In this folder, run:
#   prefect work-pool create evoload --type process
#   prefect --no-prompt deploy --all
#   prefect worker start --pool evoload
# Keep the schedules the same as those under `live` in params.yaml, which say when a run is overdue.
name: evoload

deployments:
  - name: &name evoload
    entrypoint: flows/forecast.py:forecast
    schedules:
      - cron: "5 * * * *"
        timezone: &zone Europe/Paris
    work_pool: &pool
      name: evoload
    concurrency_limit: &one_at_a_time
      limit: 1
      collision_strategy: CANCEL_NEW

  - name: *name
    entrypoint: flows/monitor.py:monitor  # it retrains when that is due
    schedules:
      - cron: "35 */6 * * *"
        timezone: *zone
    work_pool: *pool
    concurrency_limit: *one_at_a_time

  - name: *name
    entrypoint: flows/retrain.py:retrain
    work_pool: *pool
    concurrency_limit: *one_at_a_time
