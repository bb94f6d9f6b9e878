"""A forecast as MQTT messages: for Home Assistant, with its discovery, and for EMHASS."""

import hashlib
import json
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from evoload import __version__
from evoload.core.config.feeds import MqttSettings
from evoload.core.durations import DAY, HOUR
from evoload.feeds.mqtt import MqttMessage
from evoload.feeds.secrets import expanded
from evoload.meter.text import iso_text

LARGEST_ATTRIBUTES = 16_384
_ADDED_BY_HOME_ASSISTANT = 400
_SERIES = ("forecast", "q10", "q90")


def messages(
    settings: MqttSettings, table: pd.DataFrame, step: timedelta, zone: str, name: str, now: datetime, credit: str = ""
) -> list[MqttMessage]:
    """The discovery message comes first, so that a sensor exists when its state arrives.

    The state is not retained. Home Assistant would take it for new at each restart, and start its expiry again; it
    restores the last state by itself, with the time that it has left.
    """
    topic = expanded(settings.topic).rstrip("/")
    stamps = pd.DatetimeIndex(table["timestamp"])
    texts = iso_text(stamps, zone).tolist()
    running = int(np.clip(stamps.searchsorted(now, "right") - 1, 0, None))
    facts = {"start": texts[0], "unit": "kW", "model": table["model"].iloc[0], "issued": now.isoformat("T", "seconds")}
    watts = dict(zip(texts, (1000 * table["forecast"]).round().astype(int).tolist(), strict=True))
    lasts = max(stamps[-1] + step - now, DAY + HOUR)
    found = [
        MqttMessage(topic, _attributes(table, step, facts | ({"attribution": credit} if credit else {})), lasts=lasts),
        MqttMessage(f"{topic}/emhass", _compact({"load_power_forecast": watts}), lasts=lasts),
        MqttMessage(f"{topic}/state", f"{table['forecast'].iloc[running]:.6g}", retained=False),
    ]
    if settings.discovery_prefix is None:
        return found
    return [_discovery(expanded(settings.discovery_prefix), topic, name, lasts), *found]


def _attributes(table: pd.DataFrame, step: timedelta, facts: dict[str, str]) -> str:
    """Home Assistant's recorder drops larger attributes, so a long forecast is averaged to longer steps."""
    for merged in range(1, len(table) + 1):
        if merged > 1 and merged * step < DAY and DAY % (merged * step):  # a step under a day must divide it
            continue
        means = table[list(_SERIES)].groupby(np.arange(len(table)) // merged).mean()
        series = {column: _rounded(means[column]) for column in _SERIES}
        text = _compact(facts | {"step_seconds": round((merged * step).total_seconds())} | series)
        if len(text.encode()) <= LARGEST_ATTRIBUTES - _ADDED_BY_HOME_ASSISTANT:
            break
    return text


def _discovery(prefix: str, topic: str, name: str, lasts: timedelta) -> MqttMessage:
    key = f"{re.sub(r'[^A-Za-z0-9]+', '_', topic).strip('_')}_{hashlib.sha256(topic.encode()).hexdigest()[:6]}"
    sensor = {
        "name": "Load forecast",
        "unique_id": key,
        "state_topic": f"{topic}/state",
        "json_attributes_topic": topic,
        "unit_of_measurement": "kW",
        "device_class": "power",
        "expire_after": round(lasts / HOUR + 0.5) * 3600,
        "device": {"identifiers": [key], "name": name, "model": "evoload", "sw_version": __version__},
    }
    return MqttMessage(f"{prefix}/sensor/{key}/config", _compact(sensor))


def _rounded(values: Sequence[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
