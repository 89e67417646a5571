"""What both services have alike: health, reflection, limits and their ports."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from inference_service.store.database import Database
from inference_service.store.intake import Intake
from inference_service.store.life_cycle import LifeCycle
from inference_service.store.maintenance import migrate
from inference_service.store.receipts import Request
from tests.support.cluster import Cluster, refusal
from tests.support.simulated import FIVE_YIELDS
from tests.support.waiting import free_port, until
from yieldplan import (
    Client,
    FitOptions,
    History,
    InvalidInputError,
    Order,
    OverloadedError,
    UnavailableError,
    fit,
)


@pytest.mark.parametrize("role", ["inference", "optimizer"])
def test_health_and_reflection(cluster, role):
    name = f"yieldplan.v1.{role.capitalize()}Service"
    with grpc.insecure_channel(cluster.addresses(role)) as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=name)
        )
        assert answer.status == answer.SERVING
        described = ProtoReflectionDescriptorDatabase(channel)
        assert name in described.get_services()
        assert described.FindFileContainingSymbol(name).name == f"yieldplan/v1/{role}.proto"


@pytest.mark.parametrize(
    ("body", "code"),
    [(b"\xff\xff", "INVALID_ARGUMENT"), (bytes(65 << 20), "RESOURCE_EXHAUSTED")],
    ids=["garbled", "huge"],
)
def test_unreadable_requests_are_refused(cluster, body, code):
    with (
        grpc.insecure_channel(cluster.addresses("optimizer")) as channel,
        pytest.raises(grpc.RpcError) as caught,
    ):
        channel.unary_unary("/yieldplan.v1.OptimizerService/SizeOrder")(body)
    assert caught.value.code().name == code


def test_a_second_server_does_not_share_the_port(cluster):
    for role in ("optimizer", "gateway"):
        problem = refusal(role, port=cluster.ports[role], inference=cluster.addresses("inference"))
        assert problem.startswith("YIELDPLAN_PORT: Cannot listen")


def test_overload_is_refused_and_watchers_starve_nothing():
    with Cluster("inference", max_requests=1, max_streams=1) as cluster, cluster.client() as client:
        job = client.submit_fit("m", History(FIVE_YIELDS))
        next(watcher := client.watch_job(job.job_id))
        with pytest.raises(OverloadedError):
            next(client.watch_job(job.job_id))
        assert client.get_job(job.job_id) == job
        watcher.close()

        with (
            closing(sqlite3.connect(cluster.folder / "store.db")) as store,
            ThreadPoolExecutor() as pool,
        ):
            store.execute("BEGIN IMMEDIATE")
            blocked = pool.submit(client.cancel_job, job.job_id)
            until(lambda: cluster.metric("inference", 'yieldplan_rpcs_active{method="CancelJob"}'))
            with pytest.raises(OverloadedError):
                client.get_job(job.job_id)
            cluster.children["inference"].ask_to_stop()
            until(lambda: any(line["event"] == "stopping" for line in cluster.log("inference")))
            store.rollback()
            assert blocked.result().state == "cancelled"  # a graceful stop lets it finish
        assert cluster.children["inference"].process.wait(60) == 0


def test_the_service_applies_its_retention_setting(tmp_path):
    migrate(database := Database(url := f"sqlite:///{tmp_path}/store.db"))
    history, life_cycle = History(FIVE_YIELDS), LifeCycle(database, 60)
    for _ in range(2):
        Intake(database, 9).submit("m", history, FitOptions(), Request("", ""))
        life_cycle.succeed(life_cycle.claim(), fit(history))
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE jobs SET end_time = end_time - 3600")
    with Cluster("inference", database_url=url, keep_versions=1) as cluster, cluster.client() as c:
        until(lambda: [posterior.version for posterior in c.list_posteriors("m")] == [2])


def test_the_client_explains_a_wrong_address(cluster):
    order = Order(model="m", demand=1, unit_cost=1, shortage_cost=2)
    with (
        Client(optimizer=f"127.0.0.1:{free_port()}") as client,
        pytest.raises(UnavailableError, match="Is the service running"),
    ):
        client.size_order(order)
    with (
        Client(optimizer=cluster.addresses("inference")) as client,
        pytest.raises(Exception, match="other service"),
    ):
        client.size_order(order)
    with pytest.raises(InvalidInputError, match="HOST:PORT"):
        Client("http://localhost")
