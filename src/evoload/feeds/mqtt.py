"""Retained messages to an MQTT broker."""

import threading
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from evoload.config.feeds import MqttSettings
from evoload.durations import parse_duration
from evoload.errors import EvoloadError, MissingExtraError, PublishError
from evoload.feeds.secrets import expanded_url, hidden

_PORTS = {"mqtt": 1883, "mqtts": 8883}


def publish(settings: MqttSettings, messages: Sequence[tuple[str, str]]) -> None:
    """Returns once the broker has acknowledged each. Any failure is a `PublishError` that holds no secret."""
    try:
        return _send(settings, messages)
    except EvoloadError as error:
        text = str(error)
    except OSError as error:
        text = f"The broker does not answer ({error.strerror or error}). Check that it runs, and publish.mqtt.url."
    except (ValueError, RuntimeError):  # their text may quote part of a password
        text = "The broker's url or topic is not valid, or it hung up. Write the url as mqtt://USER:PASSWORD@HOST:PORT."
    raise PublishError(hidden(text, settings))


def _send(settings: MqttSettings, messages: Sequence[tuple[str, str]]) -> None:
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise MissingExtraError.of("mqtt", "Publishing over MQTT needs paho-mqtt.") from None

    url, seconds = urlsplit(expanded_url(settings.url)), parse_duration(settings.timeout).total_seconds()
    if url.scheme not in _PORTS or not url.hostname:
        raise PublishError("publish.mqtt.url must be like mqtt://HOST:1883 or mqtts://HOST:8883.")
    client, answered = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False), threading.Event()
    answers: list[Any] = []

    def on_connect(_client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        answers.append(reason)
        answered.set()

    client.on_connect, client.connect_timeout = on_connect, seconds
    if url.username:
        client.username_pw_set(unquote(url.username), url.password and unquote(url.password))
    if url.scheme == "mqtts":
        client.tls_set()
    client.connect(url.hostname, url.port or _PORTS[url.scheme])
    client.loop_start()
    try:
        if not answered.wait(seconds):
            raise PublishError(f"The broker gave no answer in {settings.timeout}. Check publish.mqtt.url.")
        if answers[0].is_failure:
            raise PublishError(f"The broker refused the connection: {answers[0]}. Check the user and the password.")
        for sent in [client.publish(topic, payload, qos=1, retain=True) for topic, payload in messages]:
            sent.wait_for_publish(seconds)
            if not sent.is_published():
                raise PublishError(f"The broker did not take the forecast in {settings.timeout}. See its log.")
    finally:
        client.disconnect()
        client.loop_stop()
