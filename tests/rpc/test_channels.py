from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from yieldplan.rpc.channels import open_channel
from yieldplan.runtime.settings import ClientSettings


@pytest.mark.parametrize(
    ("code", "retried"),
    [
        ("UNAVAILABLE", True),
        ("CANCELLED", True),
        ("RESOURCE_EXHAUSTED", False),
        ("INTERNAL", False),
    ],
)
def test_only_a_call_that_a_replica_dropped_is_retried(code, retried):
    calls = []

    def fail_once(request, context):
        calls.append(request)
        if len(calls) == 1:
            context.abort(grpc.StatusCode[code], "")
        return b"done"

    methods = {"Call": grpc.unary_unary_rpc_method_handler(fail_once)}
    server = grpc.server(
        ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler("S", methods)]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with open_channel(f"127.0.0.1:{port}", ClientSettings()) as channel:
            outcome = channel.unary_unary("/S/Call").future(b"", timeout=30).code().name
    finally:
        server.stop(None)
    assert (outcome, len(calls)) == (("OK", 2) if retried else (code, 1))
