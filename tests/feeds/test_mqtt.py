"""Publishing to a real mosquitto."""

import json
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from servers import free_ports, mosquitto, retained

from evoload.config.feeds import MqttSettings
from evoload.errors import PublishError
from evoload.feeds.mqtt import publish
from evoload.feeds.mqtt_messages import messages

START = pd.Timestamp("2026-06-01", tz="UTC")


def made(settings, rows=24, step=timedelta(hours=1)):
    load = np.random.default_rng(0).uniform(10, 90, rows)
    table = pd.DataFrame({"timestamp": pd.date_range(START, periods=rows, freq=step), "forecast": load})
    table = table.assign(q10=load - 5, q90=load + 5, model="evoload")
    return table, messages(settings, table, step, "Europe/London", "mill", (START + 2.5 * step).to_pydatetime())


def test_a_later_subscriber_gets_the_sensor_its_state_its_series_and_the_watts(tmp_path):
    (port,) = free_ports(1)
    with mosquitto(tmp_path, port) as url:
        table, sent = made(settings := MqttSettings(url=url, topic="evoload/site"))
        publish(settings, sent)
        found = retained(port)
    (sensor,) = (json.loads(text) for topic, text in found.items() if topic.startswith("homeassistant/sensor/"))
    assert (sensor["device_class"], sensor["unit_of_measurement"], "state_class" in sensor) == ("power", "kW", False)
    assert float(found[sensor["state_topic"]]) == pytest.approx(table["forecast"][2], rel=1e-5)
    series = json.loads(found[sensor["json_attributes_topic"]])
    assert (series["start"], series["step_seconds"]) == ("2026-06-01T01:00:00+01:00", 3600)
    assert series["forecast"] == pytest.approx(table["forecast"].tolist(), rel=1e-5)
    watts = json.loads(found["evoload/site/emhass"])["load_power_forecast"]
    assert watts[series["start"]] == round(1000 * table["forecast"][0]) and len(watts) == 24


def test_a_week_of_minutes_fits_the_recorder_and_keeps_its_energy():
    table, sent = made(MqttSettings(url="mqtt://127.0.0.1", topic="t"), 7 * 1440, timedelta(minutes=1))
    series = json.loads(text := dict(sent)["t"])
    assert 8000 < len(text) < 16_384
    assert sum(series["forecast"]) * series["step_seconds"] == pytest.approx(60 * table["forecast"].sum(), rel=1e-5)


def test_a_broker_that_is_down_or_refuses_is_named_without_the_password(tmp_path, monkeypatch):
    (port,) = free_ports(1)
    settings = MqttSettings(url=f"mqtt://me:hunter-two@127.0.0.1:{port}")
    with pytest.raises(PublishError, match="does not answer"):
        publish(settings, [("t", "1")])
    with mosquitto(tmp_path, port, anonymous=False), pytest.raises(PublishError, match="refused") as raised:
        publish(settings, [("t", "1")])
    assert "hunter-two" not in str(raised.value)
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with pytest.raises(PublishError, match=r"evoload\[mqtt\]"):
        publish(settings, [("t", "1")])
