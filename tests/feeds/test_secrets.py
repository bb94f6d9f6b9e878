"""What counts as a secret, and the places that one must never reach."""

import json
import stat

import pytest
import yaml
from support import METER, invoke, write_meter

from evoload.core.config.feeds import SourceSettings
from evoload.core.config.settings import Settings, load_settings
from evoload.core.errors import SettingsError
from evoload.core.files import write_text
from evoload.feeds.secrets import hidden, literal_secrets, without_secrets
from evoload.project.fleet.request import Request
from evoload.project.layout import Project
from evoload.project.pipeline.create import create_project
from evoload.project.privacy import protect
from evoload.registry.lookup import unreachable
from evoload.site.stores.ledger import Ledger

KEY = "s3same7Qx9Lm2Vt5Rb8Kd4Wz"
URL = "https://meters.test/v1/readings"
SECRET_SOURCES = [
    {"url": f"postgresql://reader:{KEY}@db/energy"},
    {"url": f"postgresql://reader:{KEY}?@db/energy"},
    {"url": f"postgresql://db/energy?user=reader&password={KEY}"},
    {"url": f"mssql+pyodbc:///?odbc_connect=DSN%3Dm%3BUID%3Dme%3BPWD%3D{KEY}"},
    {"url": f"http://{KEY}@meters.test/"},
    {"url": f"https://{KEY}:@meters.test/"},
    *({"url": f"{URL}?site=1&{name}={KEY}"} for name in ("auth", "apiKey", "access_token", "p", "appid", "code")),
    *({"headers": {name: KEY}} for name in ("X-Api-Key", "X-Auth", "Ocp-Apim-Subscription-Key", "X-Plant")),
    {"headers": {"Authorization": f"Bearer {KEY}"}},
    {"headers": {"Cookie": f"sid={KEY}"}},
    {"params": {"securityToken": KEY}},
    {"params": {"login": json.dumps({"password": KEY})}},
    {"query": f"select * from dblink('host=db password={KEY}', 'select t, kw from m')"},
    {"api_key": KEY},
    {"url": f"postgresql://me@corp:{KEY}@db/energy"},
    {"url": f"postgresql://reader:1234/{KEY}@db/energy"},
    {"url": f"https://meters.test/api/{KEY}/readings"},
    *({"url": f"{URL}?{name}={KEY}"} for name in ("pw", "psw", "accessCode", "apikey_v2", "api")),
    {"params": {"api": KEY}},
    {"headers": {"Cookie": f"sid={KEY}; user=${{USER_NAME}}"}},
]
PLAIN_SOURCES = [
    {"url": "postgresql://reader@db:5432/energy?sslkey=/etc/client.key&passfile=/etc/pgpass"},
    {"url": "postgresql://reader:${PASSWORD}@db/energy"},
    {"url": "http://${KEY}@meters.test:8080/"},
    {"url": "http://meters.test:8080/of/me@example.org?author=me@example.org"},
    {"url": f"{URL}/550e8400-e29b-41d4-a716-446655440000?keys=power&sort_key=time&code=DE&from={{since}}"},
    {"url": f"{URL}?auth=${{KEY}}&bypass=1&meter=DE0001234567890000000000000012345"},
    {"headers": {"Authorization": "Token ${TOKEN}", "Accept": "text/csv", "X-Tenant-Id": KEY}},
    {"query": "select ts, dbl_v from ts_kv where key='power' and p=1 and ts >= :since_unix"},
    {"api_key": "${OPEN_METEO}"},
]


def with_source(source):
    return {"sources": {"readings": {"kind": "http"} | source}}


def is_closed(path):
    return not stat.S_IMODE(path.stat().st_mode) & 0o077


@pytest.mark.parametrize("source", SECRET_SOURCES)
def test_a_secret_is_found_hidden_in_messages_and_left_out_of_a_copy(source):
    settings = Settings.parse(values := with_source(source))
    (place,) = literal_secrets(settings)
    assert place[:3] == ("sources", "readings", *source)
    assert KEY not in hidden(f"The server refused {source}.", settings.sources.readings)
    copy = without_secrets(yaml.safe_dump(values).encode(), settings)
    assert KEY.encode() not in copy and not literal_secrets(Settings.parse(yaml.safe_load(copy)))


@pytest.mark.parametrize("source", PLAIN_SOURCES)
def test_ordinary_settings_and_variables_are_no_secrets(source):
    assert not literal_secrets(Settings.parse(with_source(source)))


@pytest.mark.parametrize(
    ("url", "is_secret"),
    [
        ("https://hooks.slack.com/services/T01/B02/abc", True),
        ("https://ntfy.sh/mill", True),
        ("http://home:8123/api/webhook/mill", True),
        ("http://me:pw@alerts/", True),
        ("http://alerts/hook?auth=abc", True),
        (f"https://${{HOST}}/services/T01/B02/{KEY}", True),
        (f"https://hooks.test?{KEY}", True),
        (f"https://{KEY.lower()}.hooks.test", True),
        ("http://alerts:9000/hook", False),
        ("http://me:${PASSWORD}@alerts/hook", False),
        ("https://hooks.slack.com/services/${SLACK}", False),
        ("${WEBHOOK}", False),
    ],
)
def test_a_webhooks_address_is_a_secret_unless_it_is_plain(url, is_secret):
    assert bool(literal_secrets(Settings.parse({"live": {"webhook": url}}))) == is_secret


@pytest.mark.parametrize("url", [f"mqtt://me:{KEY}@broker", "mqtts://device-token@broker"])
def test_a_brokers_login_is_a_secret(url):
    assert list(literal_secrets(Settings.parse({"publish": {"mqtt": {"url": url}}}))) == [("publish", "mqtt", "url")]


def test_a_password_inside_a_variable_is_hidden(monkeypatch):
    monkeypatch.setenv("METERS", "http://token-1234@meters.test/?auth=key-5678")
    text = hidden("token-1234 and key-5678 are wrong", SourceSettings(kind="http", url="${METERS}"))
    assert text == "*** and *** are wrong"


@pytest.mark.parametrize(
    "values",
    [
        {"sources": f"postgresql://me:{KEY}@db"},
        {"publish": {f"mqtt://me:{KEY}@broker": None}},
        {"live": {"webhook": [f"https://hooks.test/{KEY}"]}},
        with_source({"api_key": [KEY]}),
        with_source({"headers": {"Authorization": {"Bearer": KEY}}}),
    ],
)
def test_no_mistake_in_the_settings_repeats_a_secret(values):
    with pytest.raises(SettingsError, match=next(iter(values))) as raised:
        Settings.parse(values)
    assert KEY not in str(raised.value)


def test_a_registry_that_is_down_is_named_without_its_password():
    message = str(unreachable(f"API request to http://me:{KEY}@mlflow.test/api failed"))
    assert "http://mlflow.test/api" in message and KEY not in message


def test_no_project_is_made_with_a_secret(tmp_path):
    settings = Settings.parse(with_source({"url": URL, "query": f"select t, kw from m where token = '{KEY}'"}))
    with pytest.raises(SettingsError, match=r"sources\.readings\.query.*\$\{") as raised:
        create_project(tmp_path / "site", write_meter(METER, tmp_path / "meter.csv"), None, settings)
    assert KEY not in str(raised.value) and not (tmp_path / "site").exists()


def test_a_stored_project_with_a_secret_is_closed_and_told_how_to_move_it(tmp_path, capsys):
    (params := tmp_path / "params.yaml").write_text(yaml.safe_dump(with_source({"headers": {"X-Key": KEY}})))
    (project := Project(tmp_path)).home.mkdir(0o755)
    project.ledger.touch(0o644)
    protect(project, load_settings(params))
    told = capsys.readouterr().err
    assert "sources.readings.headers.X-Key" in told and "${SOURCES_READINGS_HEADERS_X_KEY}" in told and KEY not in told
    assert all(map(is_closed, (project.home, project.ledger, params)))


def test_a_store_is_closed_by_whatever_first_writes_in_it(tmp_path):
    Ledger(ledger := tmp_path / "a/.evoload/ledgers/hall.db").add_event("test", "A test.", {})
    write_text(request := tmp_path / "b/.evoload/fleet.json", "{}")
    write_text(forecast := tmp_path / "b/forecasts.csv", "")
    (usual := tmp_path / "usual").touch()
    assert all(map(is_closed, (ledger, ledger.parents[1], request, request.parent)))
    assert forecast.stat().st_mode == usual.stat().st_mode


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (with_source({"url": URL, "headers": {"X-Key": KEY}}), "${SOURCES_READINGS_HEADERS_X_KEY}"),
        (with_source({"url": URL}) | {"live": {"webhook": f"https://hooks.test/{KEY}"}}, "${LIVE_WEBHOOK}"),
        (with_source({"url": URL}) | {"live": {"webhook": "${NOT_SET}"}}, "NOT_SET is not set"),
    ],
)
def test_a_fleet_refuses_what_it_would_store_or_drop(tmp_path, values, words):
    values["sources"]["readings"]["url"] = "${NO_SOURCE}"
    (params := tmp_path / "fleet.yaml").write_text(yaml.safe_dump(values))
    message = invoke("fleet", "--params", params, "--out", tmp_path / "out", status=2).stderr
    assert words in message and KEY not in message and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_stored_fleet_with_a_secret_goes_on_to_its_source_and_is_told_how_to_move_it(tmp_path):
    values = with_source({"url": "${NO_SOURCE}", "headers": {"X-Key": KEY}})
    (params := tmp_path / "fleet.yaml").write_text(yaml.safe_dump(values))
    Request(path=tmp_path, settings=Settings.parse(values)).save(out := tmp_path / "out")
    message = invoke("fleet", "--params", params, "--out", out, status=2).stderr
    assert "${SOURCES_READINGS_HEADERS_X_KEY}" in message and "NO_SOURCE is not set" in message and KEY not in message
