"""A container's health check: exits with 0 while the service on this machine's port is serving.

It reads the service's own settings, so unlike Kubernetes' built-in gRPC probe it works under TLS.
"""

import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from yieldplan.rpc.channels import open_channel
from yieldplan.runtime import logs
from yieldplan.runtime.settings import ServerSettings, load


def is_serving(channel: grpc.Channel, service: str = "") -> bool:
    request = health_pb2.HealthCheckRequest(service=service)
    try:
        answer = health_pb2_grpc.HealthStub(channel).Check(request, timeout=2)
    except grpc.RpcError:
        return False
    return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)


def _probe() -> None:
    settings = load(ServerSettings)
    with open_channel(f"localhost:{settings.port}", settings) as channel:
        sys.exit(0 if is_serving(channel) else 1)


def main() -> None:
    logs.run_service(_probe)
