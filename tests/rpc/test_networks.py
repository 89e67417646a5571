"""Calls where there is a proxy in the environment, or a name that comes and goes."""

import socket
import socketserver
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

from tests.support.cluster import Cluster
from tests.support.http import post
from tests.support.waiting import free_port
from yieldplan import Client, UnavailableError
from yieldplan.rpc.channels import open_channel
from yieldplan.rpc.renewing import RenewingChannel
from yieldplan.runtime.settings import ClientSettings


@contextmanager
def serving(kind, handle):
    handler = type("Handler", (socketserver.BaseRequestHandler,), {"handle": handle})
    with kind(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def test_only_clients_use_the_proxy(cluster, monkeypatch):
    asked = []

    def refuse(self):
        asked.append(self.request.recv(4096))
        self.request.sendall(b"HTTP/1.1 403 Forbidden\r\n\r\n")

    # In capitals it stands for another machine: yieldplan does not take it for loopback.
    inference = f"LOCALHOST:{cluster.ports['inference']}"
    with serving(socketserver.TCPServer, refuse) as port, Cluster(inference=inference) as others:
        proxies = dict.fromkeys(("http_proxy", "https_proxy"), f"http://127.0.0.1:{port}")
        env = others.environment() | proxies | {"no_proxy": ""}
        others.environment = env.copy
        others.start("optimizer", "gateway")  # the optimizer is ready once it has called
        gateway = f"http://127.0.0.1:{others.ports['gateway']}"
        assert (post(gateway, "InferenceService/ListModels", {})[0], asked) == (200, [])

        for name, value in (proxies | {"no_proxy": "", "no_grpc_proxy": ""}).items():
            monkeypatch.setenv(name, value)
        with Client(inference) as client, pytest.raises(UnavailableError):
            client.get_model("m")
        assert asked[0].startswith(f"CONNECT {inference}".encode())


@pytest.fixture
def names(monkeypatch):
    """The address of `service.test`, under "A", as a DNS server of ours gives it to gRPC."""
    records = {}

    def answer(self):
        query, sender = self.request
        end = query.index(b"\0", 12) + 5
        address = records.get("A") if query[end - 4 : end - 2] == b"\0\1" else None
        flags = 0x8180 if records else 0x8183  # NXDOMAIN
        reply = query[:2] + struct.pack("!5H", flags, 1, bool(address), 0, 0) + query[12:end]
        if address:
            reply += struct.pack("!3HIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(address)
        sender.sendto(reply, self.client_address)

    with serving(socketserver.UDPServer, answer) as port:
        plain = grpc.insecure_channel
        monkeypatch.setenv("no_grpc_proxy", "service.test")
        monkeypatch.setattr(
            grpc,
            "insecure_channel",
            lambda target, *rest: plain(target.replace(":///", f"://127.0.0.1:{port}/"), *rest),
        )
        yield records


@contextmanager
def echo_server(port):
    def repeat(request, context):
        while context.is_active():
            yield request

    methods = {
        "Once": grpc.unary_unary_rpc_method_handler(lambda request, _: request),
        "Repeat": grpc.unary_stream_rpc_method_handler(repeat),
    }
    server = grpc.server(
        ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("S", methods)]
    )
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    try:
        yield server
    finally:
        server.stop(None)


@pytest.mark.parametrize("streaming", [False, True])
def test_the_first_call_after_a_name_returns_succeeds(names, streaming):
    with (
        echo_server(port := free_port()),
        open_channel(f"service.test:{port}", ClientSettings()) as channel,
    ):
        once, repeat = channel.unary_unary("/S/Once"), channel.unary_stream("/S/Repeat")

        def call():
            return next(repeat(b"hi", timeout=30)) if streaming else once(b"hi", timeout=30)

        for _ in range(2):
            with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
                call()
        names["A"] = "127.0.0.1"
        assert call() == b"hi"


def test_renewal_spares_calls_under_way_and_closes_the_rest():
    port, opened = free_port(), []

    def connect():
        opened.append(grpc.insecure_channel(f"127.0.0.1:{port}"))
        return opened[-1]

    def is_open(channel):
        try:
            channel.unary_unary("/S/Once").future(b"").cancel()
        except ValueError:
            return False
        return True

    with echo_server(port) as server, RenewingChannel(connect) as channel:
        next(stream := channel.unary_stream("/S/Repeat")(bytes(1 << 20)))
        server.stop(60)  # takes no new calls
        for _ in range(4):
            with pytest.raises(grpc.RpcError):
                channel.unary_unary("/S/Once")(b"", timeout=30)
        assert len([next(stream) for _ in range(50)]) == 50
        assert [is_open(each) for each in (opened[0], opened[1], opened[-1])] == [True, False, True]
    assert not any(map(is_open, opened))
