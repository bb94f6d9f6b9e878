import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from evoload.project.layout import Project
from evoload.project.live import LiveSite


@pytest.fixture
def site(project):
    return LiveSite(Project(project))


@pytest.fixture
def closed_port():
    """A port that this test holds, and does not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def webhook(monkeypatch):
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if server.working:
                server.received.append(body)
            self.send_response(200 if server.working else 500)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.working = [], True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("EVOLOAD_WEBHOOK", f"http://127.0.0.1:{server.server_port}/secret")
        yield server
        server.shutdown()
