"""`evoload fleet`, and the monitor and retrain commands in a fleet's folder."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evoload.app.cli.options import FORECASTING, READING, AsJson, Day, Start, Weather, asked_period, with_flags
from evoload.app.cli.output import print_json, refuse_to_overwrite, say
from evoload.core.durations import parse_duration
from evoload.core.errors import EvoloadError, MissingExtraError, ProjectError, SettingsError

if TYPE_CHECKING:
    from evoload.core.config.settings import Settings
    from evoload.project.fleet.request import Request

FLEET_FOLLOWS = "The fleet's files and totals follow at its next run, such as `evoload monitor`."
_NAMES_SHOWN = 8
_OUT = "The folder for the forecasts, the page and the models."
_SITES = "A table with the columns meter, timezone, country, parent, limit and weather."
_LISTS = {"drifted": "Drifted", "data_faults": "Data faults", "retrain_due": "Due for `evoload retrain`"}


@with_flags(forecasting=FORECASTING, reading=READING)
def fleet(
    forecasting: dict[str, Any],
    reading: dict[str, Any],
    path: Annotated[
        Path | None, typer.Argument(metavar="PATH", help="A folder with a file a meter, or one table of them all.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT)] = ...,  # type: ignore[assignment]  # so it is required
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Your Dask scheduler.  [default: a local cluster]")
    ] = None,
    sites: Annotated[Path | None, typer.Option(metavar="CSV", help=_SITES)] = None,
    weather: Weather = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="The local cluster's size.  [default: 2]")] = None,
    params: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, as in a params.yaml.")] = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="DURATION", help="A meter that takes longer fails.  [default: 1h]")
    ] = None,
    as_json: AsJson = False,
    day: Day = None,
    start: Start = None,
    limit: Annotated[
        float | None, typer.Option(metavar="KW", help="Give the chance that the total passes this load.")
    ] = None,
) -> None:
    """Forecast many meters at once.

    It writes forecasts.csv, totals.csv, summary.csv and a page. A project's commands work in DIR with --meter NAME. Run
    again with the same flags, it fits new meters, renews the forecasts, and retrains the meters that drifted; `evoload
    -C DIR retrain` does that with no flags. Other settings fit the meters anew. In place of PATH, --params may give
    `sources`; `evoload -C DIR up` then keeps the fleet up to date on a schedule. It needs Dask, which comes with
    evoload's `fleet` extra.

    Examples:

        evoload fleet meters/ --out campus --timezone Europe/London
        evoload fleet meters/ --out campus --day tomorrow
        evoload -C campus monitor
    """
    from evoload.project.fleet.request import Request

    live = asked_period(day, start) | ({} if limit is None else {"peak_limit": limit})
    settings = fleet_settings(params, {"forecast": forecasting, "data": reading, "live": live}, workers)
    if time_limit is not None:
        parse_duration(time_limit)
    if (path is None) == (settings.sources.readings is None):
        raise EvoloadError("Give the meters as PATH, or as `sources.readings` in --params FILE, and not both.")
    scheduler = scheduler or settings.scheduler
    if scheduler and workers is not None:
        raise SettingsError("--workers sizes a local cluster, and a scheduler has its own. Give only one of the two.")
    _check_secrets(settings, out)
    _check_places(path, out, [sites, weather, params])
    path = path or (params or Path()).resolve().parent
    sites, weather = sites and sites.resolve(), weather and weather.resolve()
    request = Request(
        path=path.resolve(), settings=settings, scheduler=scheduler, time_limit=time_limit, sites=sites, weather=weather
    )
    update_fleet(out, as_json, request=request)


def holds_fleet(folder: Path) -> bool:
    """Whether the folder is a fleet's, or a git clone that holds a fleet's backup."""
    return any((folder / name / "fleet.json").is_file() for name in (".evoload", "backup"))


def open_fleet(folder: Path, request: "Request | None" = None) -> "Request":
    """Restore a clone, and bring an older store up to date. Returns `request`, or else the fleet's last one."""
    from evoload.migrations.fleet import upgrade_store
    from evoload.project.fleet.request import last_request
    from evoload.project.layout import Project
    from evoload.project.privacy import protect
    from evoload.project.restore import restore_if_new

    restore_if_new(folder, folder / ".evoload")
    if (request := request or last_request(folder)) is None:
        raise ProjectError(f"The fleet's backup is not restored. Run `dvc pull` in {folder}.")
    protect(Project(folder), request.settings)
    upgrade_store(folder)
    return request


def update_fleet(folder: Path, as_json: bool, retrain: bool = True, request: "Request | None" = None) -> None:
    if not all(map(find_spec, ("distributed", "prefect_dask"))):
        raise MissingExtraError.of("fleet", "A fleet needs Dask.")
    from evoload.app.orchestration.fleet import run_fleet

    open_fleet(folder, request)
    if request and request.settings.live.webhook:  # the request is stored only after its pull, which may raise alerts
        os.environ.setdefault("EVOLOAD_WEBHOOK", request.settings.live.webhook)
    result = run_fleet(folder, request, retrain)
    text = result.pop("text")
    if as_json:
        print_json(result | {"drift": bool(result["drifted"])})
    elif result["ok"]:
        print(text.rstrip())
        counts = [f"{result[key]:,} {key}" for key in ("fitted", "renewed", "retrained", "promoted") if result[key]]
        print(f"This run: {', '.join(counts) or 'no meter was fitted or renewed'}.")
        for key, title in _LISTS.items():
            if names := result[key]:
                more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
                print(f"{title}: {', '.join(names[:_NAMES_SHOWN])}{more}")
        say(f"Forecasts: {folder / 'forecasts.csv'}", f"Page: {folder / 'fleet.html'}")
    if not result["ok"]:
        name, reason = next(iter(result["failed"].items()))
        raise EvoloadError(f"No meter could be forecast; {folder / 'summary.csv'} has each reason.\n{name}: {reason}")


def fleet_settings(params: Path | None, flags: dict[str, dict[str, Any]], workers: int | None) -> "Settings":
    """Flags go before the file. Age alone retrains a fleet's meters only where the file asks for it."""
    from evoload.core.config.learners import allow_learners
    from evoload.core.config.settings import Settings, load_settings
    from evoload.migrations.fleet import upgraded_params
    from evoload.training.fitting import check_settings

    values = upgraded_params(load_settings(params)).model_dump(exclude_unset=True) if params else {}
    values |= {block: values.get(block, {}) | chosen for block, chosen in flags.items()}
    values["drift"] = {"max_age": None} | values.get("drift", {})
    weights = Path(values.get("forecast", {}).get("pretrained") or "none")
    if weights.is_dir():  # its full path is stored, as a later run may start in another folder
        values["forecast"]["pretrained"] = str(weights.resolve())
    settings = Settings.parse(values | ({} if workers is None else {"workers": workers}))
    allow_learners(settings.train.learners, None, (params or Path()).parent, Path.cwd())
    check_settings(settings)
    return settings


def _check_secrets(settings: "Settings", out: Path) -> None:
    """A fleet that an earlier release stored with a secret goes on with it. No new one is stored."""
    from evoload.feeds.secrets import literal_secrets, refuse_secrets
    from evoload.project.alerts.webhook import check_webhook
    from evoload.project.fleet.request import last_request

    stored = literal_secrets(last.settings).values() if (last := last_request(out)) else ()
    refuse_secrets(settings, "the fleet's folder", stored)
    check_webhook(settings)


def _check_places(path: Path | None, out: Path, others: list[Path | None]) -> None:
    from evoload.project.fleet.outputs import OUTPUTS

    if path and not path.exists():
        raise EvoloadError(f"There is no {path}. Give a folder of meter files, or one table.")
    if out.is_file() or (path and out.resolve() == path.resolve()):
        raise EvoloadError(f"--out {out} is a file, or the folder of the meters. Give a folder of its own.")
    if (out / "dvc.yaml").is_file() and (out / "params.yaml").is_file():
        raise ProjectError(f"--out {out} is a project, which has its own models. Give a folder of its own.")
    refuse_to_overwrite([path, *others], [out / name for name in OUTPUTS])
