"""Publishing to a real mosquitto."""

import getpass
import json
import select
import socketserver
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import timedelta
from socket import create_connection

import numpy as np
import pandas as pd
import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from servers import free_ports, mosquitto, retained, wait_for

from evoload.core.config.feeds import MqttSettings
from evoload.core.errors import PublishError
from evoload.feeds.mqtt import MqttMessage, publish
from evoload.feeds.mqtt_messages import messages

START = pd.Timestamp("2026-06-01", tz="UTC")


def made(settings, rows=24, step=timedelta(hours=1)):
    load = np.random.default_rng(0).uniform(10, 90, rows)
    table = pd.DataFrame({"timestamp": pd.date_range(START, periods=rows, freq=step), "forecast": load})
    table = table.assign(q10=load - 5, q90=load + 5, model="evoload")
    return table, messages(settings, table, step, "Europe/London", "mill", (START + 2.5 * step).to_pydatetime())


@pytest.fixture(autouse=True)
def no_pause(monkeypatch):
    monkeypatch.setattr("evoload.feeds.mqtt._DISCOVERY_SECONDS", 0)


@contextmanager
def speaking(version, port):
    """Yield the address of the broker, or of a front for it that turns MQTT 5 away as an older broker does."""

    class Front(socketserver.BaseRequestHandler):
        def handle(self):
            if b"MQTT\x05" in (hello := self.request.recv(4096)):
                return self.request.sendall(b"\x20\x02\x00\x01" if version == "3.1.1" else b"")
            with suppress(OSError), create_connection(("127.0.0.1", port)) as broker:
                broker.sendall(hello)
                while data := (ready := select.select([broker, self.request], [], [])[0][0]).recv(65536):
                    (self.request if ready is broker else broker).sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Front) as front:
        threading.Thread(target=front.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"mqtt://127.0.0.1:{port if version == '5' else front.server_address[1]}"
        finally:
            front.shutdown()


def heard_during(port, action):
    """What a subscriber is given, from before the action until the state has come."""
    subscriber, heard, subscribed = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5), [], []
    subscriber.on_message = lambda _, __, message: heard.append(message)
    subscriber.on_subscribe = lambda *_: subscribed.append(True)
    subscriber.connect("127.0.0.1", port)
    subscriber.subscribe("#")
    wait_for(lambda: subscriber.loop(0.1) == 0 and subscribed, 60, 0)
    action()
    wait_for(lambda: subscriber.loop(0.1) == 0 and any(new_state(each) for each in heard), 60, 0)
    subscriber.disconnect()
    return heard


def new_state(message):
    return message.topic.endswith("/state") and message.payload and not message.retain


def access_list(folder, rules):
    (folder / "access").write_text(rules)
    return f"user {getpass.getuser()}\nacl_file {folder / 'access'}\n"


@pytest.mark.parametrize("version", ["5", "3.1.1", "3.1.1, which hangs up"])
def test_a_listener_gets_the_state_and_a_later_one_gets_all_but_the_state(tmp_path, version):
    (port,) = free_ports(1)
    with mosquitto(tmp_path, port, more="allow_zero_length_clientid false"), speaking(version, port) as url:
        table, sent = made(settings := MqttSettings(url=url, topic="evoload/site"))
        publish(settings, sent)
    with mosquitto(tmp_path, port), speaking(version, port) as url:
        settings = MqttSettings(url=url, topic="evoload/site")
        publish(settings, [MqttMessage("evoload/site/state", "99")])  # as an older release left it
        (state,) = filter(new_state, heard_during(port, lambda: publish(settings, sent)))
        found = retained(port)
    (sensor,) = (json.loads(text) for topic, text in found.items() if topic.startswith("homeassistant/sensor/"))
    assert (sensor["device_class"], sensor["unit_of_measurement"], "state_class" in sensor) == ("power", "kW", False)
    assert sensor["expire_after"] and state.topic == sensor["state_topic"] and state.topic not in found
    assert float(state.payload) == pytest.approx(table["forecast"][2], rel=1e-5)
    series = json.loads(found[sensor["json_attributes_topic"]])
    assert (series["start"], series["step_seconds"]) == ("2026-06-01T01:00:00+01:00", 3600)
    assert series["forecast"] == pytest.approx(table["forecast"].tolist(), rel=1e-5)
    watts = json.loads(found["evoload/site/emhass"])["load_power_forecast"]
    assert watts[series["start"]] == round(1000 * table["forecast"][0]) and len(watts) == 24


def test_the_broker_is_told_when_to_drop_a_forecast_and_a_listener_gets_no_empty_state(tmp_path):
    (port,) = free_ports(1)
    with mosquitto(tmp_path, port) as url:
        sent = made(settings := MqttSettings(url=url, topic="t"), rows=48)[1]
        heard = heard_during(port, lambda: publish(settings, sent))
    lasts = {each.topic: getattr(each.properties, "MessageExpiryInterval", None) for each in heard}
    assert 45 * 3600 < lasts["t"] <= 45.5 * 3600 and 45 * 3600 < lasts["t/emhass"] <= 45.5 * 3600
    assert len(heard) == 4


@pytest.mark.parametrize("version", ["5", "3.1.1"])
@pytest.mark.parametrize("denied", ["t", "t/state"])
def test_a_publish_that_the_broker_denies_is_a_failure(tmp_path, version, denied):
    (port,) = free_ports(1)
    allowed = {"homeassistant/#", "t", "t/emhass", "t/state"} - {denied}
    rules = access_list(tmp_path, "topic read #\n" + "".join(f"topic write {topic}\n" for topic in allowed))
    with mosquitto(tmp_path, port, more=rules), speaking(version, port) as url:
        settings = MqttSettings(url=url, topic="t", timeout="1s" if version == "3.1.1" else "60s")
        with pytest.raises(PublishError, match=f"(denied|pass) {denied}[: ].*access list"):
            publish(settings, made(settings)[1])


def test_a_client_that_may_only_write_and_only_under_its_id_publishes(tmp_path):
    (port,) = free_ports(1)
    with mosquitto(tmp_path, port, more=access_list(tmp_path, "pattern write %c/#\n")) as url:
        sent = made(settings := MqttSettings(url=url, topic="mill", discovery_prefix=None, client_id="mill"))[1]
        publish(settings, sent)
        with pytest.raises(PublishError, match="denied mill: Not authorized"):
            publish(settings.model_copy(update={"client_id": None}), sent)


def test_a_week_of_minutes_fits_the_recorder_and_keeps_its_energy():
    table, sent = made(MqttSettings(url="mqtt://127.0.0.1", topic="t"), 7 * 1440, timedelta(minutes=1))
    series = json.loads(text := next(each.payload for each in sent if each.topic == "t"))
    assert 8000 < len(text) < 16_384
    assert sum(series["forecast"]) * series["step_seconds"] == pytest.approx(60 * table["forecast"].sum(), rel=1e-5)


def test_a_broker_that_is_down_or_refuses_is_named_without_the_password(tmp_path, monkeypatch):
    (port,) = free_ports(1)
    settings = MqttSettings(url=f"mqtt://me:hunter-two@127.0.0.1:{port}")
    with pytest.raises(PublishError, match="does not answer"):
        publish(settings, [MqttMessage("t", "1")])
    with mosquitto(tmp_path, port, anonymous=False), pytest.raises(PublishError, match="refused") as raised:
        publish(settings, [MqttMessage("t", "1")])
    assert "hunter-two" not in str(raised.value)
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(PublishError, match=r"evoload\[mqtt\]"):
        publish(settings, [MqttMessage("t", "1")])
