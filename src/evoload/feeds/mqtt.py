"""Messages to an MQTT broker, each of which is known to have been taken."""

import secrets
import time
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from evoload.core.config.feeds import MqttSettings
from evoload.core.durations import parse_duration
from evoload.core.errors import EvoloadError, MissingExtraError, PublishError
from evoload.feeds.secrets import expanded, expanded_url, hidden

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_UNSUPPORTED_VERSION = 132
_DISCOVERY_SECONDS = 2.0
"""How long Home Assistant is given to subscribe for a sensor that is new to it."""


class MqttMessage(NamedTuple):
    topic: str
    payload: str
    retained: bool = True
    lasts: timedelta | None = None
    """After this, a broker that speaks MQTT 5 stops handing it to new subscribers."""


def publish(settings: MqttSettings, messages: Sequence[MqttMessage]) -> None:
    """Returns once the broker has taken each. Any failure is a `PublishError` that holds no secret."""
    try:
        return _send(settings, messages)
    except EvoloadError as error:
        text = str(error)
    except OSError as error:
        text = f"The broker does not answer ({error.strerror or error}). Check that it runs, and publish.mqtt.url."
    except (ValueError, RuntimeError):  # their text may quote part of a password
        text = "The broker's url or topic is not valid, or it hung up. Write the url as mqtt://USER:PASSWORD@HOST:PORT."
    raise PublishError(hidden(text, settings))


def _send(settings: MqttSettings, messages: Sequence[MqttMessage]) -> None:
    session = _Session(settings, is_mqtt5=True)
    try:
        if not session.connect():
            session.close()
            session = _Session(settings, is_mqtt5=False)
            if not session.connect():
                raise PublishError("The broker hung up. Check publish.mqtt.url, and whether it needs mqtts://.")
        session.subscribe([each.topic for each in messages])
        kept = [each for each in messages if each.retained]
        passing = [each for each in messages if not each.retained]
        for message in kept:
            session.send(message)
        if passing and any(each.lasts is None and each.topic not in session.held for each in kept):
            time.sleep(_DISCOVERY_SECONDS)
        for message in passing:
            if message.topic in session.held or not session.passed_on:  # a client that may not read cannot tell
                session.send(MqttMessage(message.topic, ""))  # this deletes what the broker has retained
            session.send(message)
    finally:
        session.close()


class _Session:
    """One connection. It subscribes to its own topics, to see what the broker holds and what it passes on."""

    def __init__(self, settings: MqttSettings, is_mqtt5: bool) -> None:
        try:
            from paho.mqtt.client import Client, MQTTv5, MQTTv311
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise MissingExtraError.of("mqtt", "Publishing over MQTT needs paho-mqtt.") from None
        self._settings = settings
        self._is_mqtt5 = is_mqtt5
        self._seconds = parse_duration(settings.timeout).total_seconds()
        self.held: set[str] = set()
        """The topics that had a retained message before."""
        self.passed_on: set[tuple[str, bytes]] = set()
        self._answers: dict[int | None, Any] = {}
        """The broker's code for each packet, by its id; None is the connection."""
        # A broker drops one of two clients with the same id, and need take none of over 23 letters and digits.
        name = expanded(settings.client_id or f"evoload{secrets.token_hex(8)}")
        version = MQTTv5 if is_mqtt5 else MQTTv311
        client = self._client = Client(CallbackAPIVersion.VERSION2, name, protocol=version, reconnect_on_failure=False)
        client.connect_timeout = self._seconds
        client.on_connect = lambda _client, _data, _flags, code, _more: self._answers.update({None: code})
        client.on_publish = lambda _client, _data, packet, code, _more: self._answers.update({packet: code})
        client.on_subscribe = lambda _client, _data, packet, codes, _more: self._answers.update({packet: codes})
        client.on_message = self._receive

    def connect(self) -> bool:
        """False if the broker does not speak this version of MQTT. It says so, or just hangs up."""
        url = urlsplit(expanded_url(self._settings.url))
        if url.scheme not in _PORTS or not url.hostname:
            raise PublishError("publish.mqtt.url must be like mqtt://HOST:1883 or mqtts://HOST:8883.")
        if url.username:
            self._client.username_pw_set(unquote(url.username), url.password and unquote(url.password))
        if url.scheme == "mqtts":
            self._client.tls_set()
        self._client.connect(url.hostname, url.port or _PORTS[url.scheme])
        if not self._wait(lambda: None in self._answers):
            if self._client.socket() is None or self._is_mqtt5:
                return False
            raise PublishError(f"The broker gave no answer in {self._settings.timeout}. Check publish.mqtt.url.")
        code = self._answers[None]
        if code.is_failure and not (self._is_mqtt5 and code.value == _UNSUPPORTED_VERSION):
            raise PublishError(f"The broker refused the connection: {code}. Check the user, password and client_id.")
        return not code.is_failure

    def subscribe(self, topics: list[str]) -> None:
        _, packet = self._client.subscribe([(topic, 0) for topic in topics])
        if packet is None or not self._wait(lambda: packet in self._answers):
            raise PublishError(f"The broker did not answer a subscription in {self._settings.timeout}. See its log.")

    def send(self, message: MqttMessage) -> None:
        """Under MQTT 3.1.1 a broker acknowledges even what it denies, so the message must be seen to come back."""
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        topic = message.topic
        properties = None
        if self._is_mqtt5 and message.lasts is not None:
            properties = Properties(PacketTypes.PUBLISH)
            properties.MessageExpiryInterval = round(message.lasts.total_seconds())
        packet = self._client.publish(topic, message.payload, 1, message.retained, properties).mid
        if not self._wait(lambda: packet in self._answers):
            raise PublishError(f"The broker hung up, or did not take {topic} in {self._settings.timeout}. See its log.")
        if (code := self._answers[packet]).is_failure:
            raise PublishError(f"The broker denied {topic}: {code}. Let this user write to it in the access list.")
        if not self._is_mqtt5 and not self._wait(lambda: (topic, message.payload.encode()) in self.passed_on):
            raise PublishError(
                f"The broker did not pass {topic} on, so it may have denied it. Let this user both write and read "
                "it in the access list."
            )

    def close(self) -> None:
        self._client.disconnect()

    def _receive(self, _client: Any, _data: Any, message: Any) -> None:
        if message.retain:
            self.held.add(message.topic)
        else:
            self.passed_on.add((message.topic, message.payload))

    def _wait(self, is_done: Callable[[], bool]) -> bool:
        """False if the time ran out, or the connection ended."""
        deadline = time.monotonic() + self._seconds
        while not is_done() and (left := deadline - time.monotonic()) > 0:
            if self._client.loop(min(left, 1)):
                break
        return is_done()
