"""Whether Redis can serve a worker. One that merely answers may still refuse what Celery needs."""

import logging
from contextlib import suppress
from typing import Any

import redis
from celery import Celery
from kombu.connection import Connection
from kombu.exceptions import OperationalError
from redis import exceptions
from redis.sentinel import MasterNotFoundError

from inference_service.broker import QUEUE
from inference_service.broker_url import SETTING
from yieldplan.errors import StateError
from yieldplan.runtime import logs

_CLUSTER = (
    exceptions.ClusterError,
    exceptions.ClusterCrossSlotError,
    exceptions.AskError,  # includes MOVED
)


def check_broker(connection: Any) -> None:
    """Raises StateError where a setting is at fault, and any other error for an outage."""
    try:
        others = max(len(connection.alt) - 1, 0)  # each retry takes the next server of a list
        connection.ensure_connection(max_retries=others, interval_start=0, interval_step=0)
        channel = connection.default_channel
        # Like a worker's writes, but they change nothing.
        with channel.client.pipeline() as together:
            together.llen(QUEUE).srem(channel.keyprefix_queue % QUEUE, "")
            together.hdel(channel.unacked_key, "").zrem(channel.unacked_index_key, "")
            together.execute()
        with channel.client.pubsub() as listener:
            listener.psubscribe(f"{channel.keyprefix_fanout}celery.pidbox")
            listener.get_message(timeout=channel.socket_timeout)
    except Exception as error:  # Redis, kombu and the socket layer share no base class
        cause = error.__cause__ if isinstance(error, OperationalError) else error
        if fault := _fault(cause or error, connection):
            raise StateError(f"{SETTING}: {fault}") from None
        raise


def _fault(error: BaseException, connection: Any) -> str | None:
    words = str(error).rpartition("caused error: ")[2].rstrip(".")
    if isinstance(error, MasterNotFoundError):
        return _sentinel_fault(connection)
    if isinstance(error, exceptions.AuthenticationError) or "AUTH" in words:
        return "Redis refuses the user or the password."
    if isinstance(error, exceptions.NoPermissionError):
        return f"The Redis user needs the rights `~* &* +@all -@dangerous` ({words})."
    if isinstance(error, _CLUSTER) or "cluster mode" in words:
        return "Redis is in cluster mode, which Celery cannot use. Use one server, or Sentinel."
    if "CERTIFICATE_VERIFY_FAILED" in words:
        return f"Cannot verify Redis's certificate. Name its authority with ssl_ca_certs ({words})."
    if "CERTIFICATE_REQUIRED" in words:
        return "Redis wants a client certificate. Give ssl_certfile and ssl_keyfile."
    if "unknown command" in words:
        return "The server lacks Redis's commands. If it is a Sentinel, use sentinel://."
    if "DB index" in words:
        return "Redis has no database of that number, or is in cluster mode."
    return None


def _sentinel_fault(connection: Any) -> str | None:
    """Sentinel's client reports a wrong name or password just as it does a failover."""
    options, faults = connection.transport_options, []
    for each in map(Connection, connection.alt) if connection.alt else [connection]:
        place = {"host": each.hostname, "port": each.port or each.transport.default_port}
        with redis.Redis(**place, **options["sentinel_kwargs"]) as sentinel:
            try:
                if options["master_name"] in sentinel.sentinel_masters():
                    return None
                faults.append("Sentinel knows no master of that master_name.")
            except exceptions.AuthenticationError:
                faults.append("Sentinel refuses sentinel_username or sentinel_password.")
            except exceptions.ResponseError:
                faults.append("The server is not a Sentinel, or the user may not ask it.")
            except exceptions.RedisError as error:
                faults += filter(None, [_fault(error, connection)])
    return faults[0] if faults else None


def refuse_unfit_broker(app: Celery) -> None:
    """For a process's start. An outage is no reason to fail, since jobs wait in the database."""
    connection = app.connection_for_write()
    try:
        check_broker(connection)
    except StateError:
        raise
    except Exception:
        pass  # logged by whoever tries next
    finally:
        with suppress(Exception):
            connection.collect()


class BrokerHealth:
    """Logs each change."""

    def __init__(self) -> None:
        self.is_up = False
        self._last: type | None = None

    def note(self, error: Exception | None) -> None:
        if type(error) is not self._last and error:
            logs.log("broker is down", logging.WARNING, error=str(error))
        elif type(error) is not self._last:
            logs.log("broker is up")
        self.is_up, self._last = error is None, type(error)
