"""Real servers for the tests, on free loopback ports."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from uuid import uuid4

import httpx
import psutil
import pytest

from evoload.core.children import Child

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
_LATER = datetime.now(UTC) + timedelta(days=20)
RARELY = f"0 3 {_LATER.day} {_LATER.month} *"
"""A cron line that is never due during a test, but soon enough for Prefect to schedule its next run."""


def free_ports(count):
    with ExitStack() as held:
        return [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def wait_for(look, seconds=400, pause=0.5):
    """The first true value of `look`. The limit is for a loaded machine; an idle one needs a small part of it."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(httpx.TransportError):
            if found := look():
                return found
        assert time.monotonic() < deadline, f"still false after {seconds} s: {look.__code__}"
        time.sleep(pause)


def client(port, auth=None):
    """A connection for each request, so that none is reused just as the server closes it."""
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(base_url=f"http://127.0.0.1:{port}", auth=auth, timeout=120, trust_env=False, limits=limits)


def login_of(root):
    """The user and the password for the servers of `evoload up`."""
    return tuple((root / ".evoload/login").read_text().strip().split(":"))


def copy_prefect_database(project, home):
    """Spares a server with this PREFECT_HOME the minute that it takes to build one."""
    return shutil.copytree(project / ".evoload/prefect", home)


class Prefect:
    """The deployments of a project or a fleet, through the server's REST API."""

    def __init__(self, http, root):
        self.http, self._root = http, str(root.resolve())

    def ask(self, method, path, body=None):
        """The server answers 503 while its SQLite database is busy, and expects to be asked again."""

        def answered():
            answer = self.http.request(method, f"/api{path}", json=body)
            return answer.status_code != 503 and answer

        answer = wait_for(answered).raise_for_status()
        return answer.json() if answer.content else None

    def post(self, path, **body):
        return self.ask("POST", path, body)

    def deployment(self, flow):
        """A project's deployments are told apart by their flows, and a fleet's by their names."""
        (found,) = [
            each
            for each in self.post("/deployments/filter")
            if self._root in each["parameters"].values()
            and (each["entrypoint"].endswith(f":{flow}") or each["name"].endswith(f"-{flow}"))
        ]
        return found

    def tell(self, flow, action, **body):
        return self.post(f"/deployments/{self.deployment(flow)['id']}/{action}", **body)

    def runs(self, flow, *states):
        found = self.post("/flow_runs/filter", flow_runs={"deployment_id": {"any_": [self.deployment(flow)["id"]]}})
        return [run for run in found if not states or run["state_type"] in states]

    def completed(self, flow):
        assert not self.runs(flow, "FAILED")
        return self.runs(flow, "COMPLETED")

    def run_now(self, flow):
        """Bring forward the next run that the schedule made, and return it once it has completed."""
        run = min(wait_for(lambda: self.runs(flow, "SCHEDULED")), key=lambda each: each["expected_start_time"])
        now = {"type": "SCHEDULED", "state_details": {"scheduled_time": datetime.now(UTC).isoformat()}}
        self.post(f"/flow_runs/{run['id']}/set_state", state=now, force=True)
        assert self.end_of(run["id"])["type"] == "COMPLETED"
        return run

    def end_of(self, run):
        """The state that a run ends in."""

        def ended():
            state = self.ask("GET", f"/flow_runs/{run}")["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and state

        return wait_for(ended, 900, pause=1)


def listening_addresses(processes):
    """Each has an `ip` and a `port`."""
    found = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found |= {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}
    return found


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


@contextmanager
def running(root, *arguments, env=None):
    """`evoload serve` or `up`, once it has printed its addresses, which are in `.addresses`."""
    command = [sys.executable, "-m", "evoload", "-C", *map(str, (root, *arguments))]
    environment = os.environ | (env or {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        try:
            lines = [process.stdout.readline()]
            assert lines[0], process.stderr.read()
            lines += [process.stdout.readline() for _ in range(3 * (arguments[0] == "up"))]
            process.addresses = {name: value.strip() for name, value in (line.split(":", 1) for line in lines)}
            yield process
        finally:
            process.terminate()
            try:
                process.wait(120)
            finally:
                process.kill()


@contextmanager
def program(folder, *command, env=None):
    """Another tool's server. It ends with the tests, even if they are killed."""
    environment = os.environ | {"PATH": PATH} | (env or {})
    child = Child(list(map(str, command)), folder, environment, folder / f"{uuid4().hex}.log")
    try:
        yield child
    finally:
        child.stop()


def wait_until_up(child, port, path):
    def answers():
        assert child.status is None, child.log.read_text()
        with client(port) as http:
            return http.get(path).is_success

    wait_for(answers)


@contextmanager
def prefect_server(project, folder, *flags):
    """Yield the address of a user's own Prefect server, on a copy of the project's database."""
    (port,) = free_ports(1)
    command = ("prefect", "server", "start", "--no-ui", "--host", "127.0.0.1", "--port", port, *flags)
    with program(
        folder, *command, env={"PREFECT_HOME": str(copy_prefect_database(project, folder / "home"))}
    ) as server:
        wait_until_up(server, port, "/api/health")
        yield f"http://127.0.0.1:{port}/api"


@contextmanager
def webhook_receiver(authorization=None):
    """Yield a server that keeps in `received` each post with that Authorization header, and refuses the others."""

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if is_known := self.headers["Authorization"] == authorization:
                server.received.append(body)
            self.send_response(200 if is_known else 401)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.place = [], f"127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def postgresql(port):
    """Yield the URI of a new database. Any user but `evoload` needs a password. PostgreSQL refuses to run as root."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
    if not any(found):
        pytest.skip("PostgreSQL's initdb is not installed")
    tools = Path(next(filter(None, found))).resolve().parent
    as_root = os.geteuid() == 0
    with tempfile.TemporaryDirectory() as folder:
        if as_root:
            try:
                shutil.chown(folder, "postgres")
            except LookupError:
                pytest.skip("PostgreSQL cannot run as root, and there is no user postgres")

        user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] * as_root
        options = ["-D", "data", "--auth=trust", "--username=evoload", "--no-sync", "--encoding=UTF8", "--no-locale"]
        subprocess.run([*user, tools / "initdb", *options], cwd=folder, check=True, capture_output=True, timeout=300)
        rules = "host all evoload 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        Path(folder, "data", "pg_hba.conf").write_text(rules)
        place = ["-h", "127.0.0.1", "-p", str(port)]
        with program(Path(folder), *user, tools / "postgres", "-D", "data", *place, "-k", folder, "-F"):
            wait_for(lambda: subprocess.run([tools / "pg_isready", "--quiet", *place]).returncode == 0, 120, 0.1)
            yield f"postgresql://evoload@127.0.0.1:{port}/postgres"


def _installed(name):
    return shutil.which(name, path=f"{PATH}{os.pathsep}/usr/sbin") or pytest.skip(f"{name} is not installed")


@contextmanager
def influxdb(folder):
    """Yield the address of an InfluxDB 1 that asks for the user `admin` and the password `sesame-1234`."""
    port, backup = free_ports(2)
    (config := folder / "influxdb.conf").write_text(
        f'reporting-disabled = true\nreporting-enabled = false\nbind-address = "127.0.0.1:{backup}"\n'
        f'[meta]\ndir = "{folder}/meta"\n[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\n'
        f'[http]\nbind-address = "127.0.0.1:{port}"\nauth-enabled = true\n'
    )
    with program(folder, _installed("influxd"), "-config", config) as child, client(port) as http:
        wait_until_up(child, port, "/ping")
        http.post("/query", data={"q": "CREATE USER admin WITH PASSWORD 'sesame-1234' WITH ALL PRIVILEGES"})
        yield f"http://127.0.0.1:{port}"


@contextmanager
def mosquitto(folder, port, anonymous=True, more=""):
    """Yield the broker's address. `more` is further lines of its configuration."""
    (config := folder / "mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous {str(anonymous).lower()}\n{more}"
    )

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with program(folder, _installed("mosquitto"), "-c", config):
        wait_for(listens, 60, 0.05)
        yield f"mqtt://127.0.0.1:{port}"


def retained(port):
    """What a subscriber that comes later is given: each topic's payload."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    subscriber, found, end = Client(CallbackAPIVersion.VERSION2), {}, uuid4().hex
    subscriber.on_message = lambda _, __, message: found.update({message.topic: message.payload.decode()})
    subscriber.connect("127.0.0.1", port)
    subscriber.subscribe("#")
    subscriber.publish(end, "after all that is retained")
    wait_for(lambda: subscriber.loop(0.1) == 0 and found.pop(end, None), 60, 0)
    subscriber.disconnect()
    return found
