"""`yieldplan-optimizer`: serves until SIGTERM. Its settings come from the environment."""

import argparse

from pydantic import Field

from yieldplan.parallel import use_one_blas_thread
from yieldplan.runtime import logs
from yieldplan.runtime.settings import ServerSettings, configure_process


class OptimizerSettings(ServerSettings):
    port: int = Field(50052, ge=0, le=65535)
    cache_bytes: int = Field(256 << 20, ge=1)
    latest_ttl_seconds: float = Field(0.0, ge=0)


def _serve() -> None:
    from optimizer_service.cache import PosteriorCache
    from optimizer_service.servicer import OptimizerServicer
    from yieldplan.rpc.client import Client
    from yieldplan.serving.server import serve, stop_on_signals
    from yieldplan.v1.optimizer_pb2_grpc import add_OptimizerServiceServicer_to_server

    settings = configure_process(OptimizerSettings)
    with Client(timeout=2.0) as quick, Client(timeout=30.0) as patient:
        cache = PosteriorCache(quick, patient, settings.cache_bytes, settings.latest_ttl_seconds)
        serve(
            settings,
            "yieldplan.v1.OptimizerService",
            lambda server: add_OptimizerServiceServicer_to_server(OptimizerServicer(cache), server),
            cache.check_health,
            stop_on_signals(),
        )


def main() -> None:
    argparse.ArgumentParser(prog="yieldplan-optimizer", description=__doc__).parse_args()
    use_one_blas_thread()
    logs.run_service(_serve)


if __name__ == "__main__":
    main()
