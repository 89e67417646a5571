"""The optimizer over real gRPC answers just as the library does in process."""

import dataclasses

import pytest

import yieldplan
from tests.support.simulated import simulate_history
from tests.support.waiting import until
from yieldplan import (
    Candidate,
    DeadlineExceededError,
    InfeasibleError,
    InvalidInputError,
    NotFoundError,
    Order,
    Route,
    Step,
)

ORDER = Order(
    model="sized",
    order_id="=A1",
    demand=20,
    unit_cost=1,
    shortage_cost=50,
    price=5,
    surplus_limit=5,
    attributes={"x0": 0.2, "x1": "3"},
)


@pytest.fixture(scope="module")
def posterior(cluster):
    with cluster.client() as client:
        client.wait(client.submit_fit("sized", simulate_history(8, 2)).job_id, timeout=60)
        return client.download_posterior("sized")


def changed(**terms):
    return dataclasses.replace(ORDER, **terms)


def test_batches_tries_and_routes_equal_their_functions(client, posterior):
    order = changed(max_batches=2, max_tries=2.0, retry_cost=3, on_hand=4, disposal_cost=0.5)
    plan = client.size_order(order)
    assert (plan, bool(plan.next_tries)) == (yieldplan.size_order(posterior, order), True)
    found = client.evaluate_batch_sizes(order, [15])
    assert found == yieldplan.evaluate_batch_sizes(posterior, order, [15])
    steps = [Step(model="sized", unit_cost=cost, attributes=ORDER.attributes) for cost in (1, 2)]
    route = Route(steps=steps, demand=20, shortage_cost=90, on_hand=2, min_fill_probability=0.7)
    assert client.size_route(route) == yieldplan.size_route(posterior, route)
    lost = dataclasses.replace(route, steps=[steps[0], Step(model="lost", unit_cost=1)])
    with pytest.raises(NotFoundError, match="Step 'lost'") as caught:
        client.size_route(lost)
    assert caught.value.field == "steps[1].model"


def test_every_method_equals_its_function(client, posterior):
    limited = changed(
        setup_cost=9,
        min_batch=10,
        max_batch=200,
        batch_multiple=2.5,
        min_fill_probability=0.9,
        capacity_use=2,
    )
    for order in (ORDER, limited):
        plan = client.size_order(order, include_input_uncertainty=True)
        assert plan == yieldplan.size_order(posterior, order, include_input_uncertainty=True)
        assert (plan.model, plan.version, plan.order_id) == ("sized", 1, "=A1")
    assert client.evaluate_batch_sizes(ORDER, [30, 40]) == yieldplan.evaluate_batch_sizes(
        posterior, ORDER, [30, 40]
    )
    candidates = [Candidate(candidate_id="hot", attributes={"x0": 1.0}), Candidate()]
    assert client.value_next_run(ORDER, candidates) == yieldplan.value_next_run(
        posterior, ORDER, candidates
    )
    capacity = 2 * plan.jeo.batch_size + 30
    assert client.allocate_capacity([ORDER, limited], capacity) == yieldplan.allocate_capacity(
        posterior, [ORDER, limited], capacity
    )
    assert client.describe_model("sized") == posterior.summary


@pytest.mark.parametrize(
    ("terms", "kind", "field"),
    [
        ({"demand": float("nan")}, InvalidInputError, "demand"),
        ({"demand": -1}, InvalidInputError, "demand"),
        ({"unit_cost": None}, InvalidInputError, "unit_cost"),
        ({"discount": 1.2}, InvalidInputError, "discount"),
        ({"model": ""}, InvalidInputError, "model"),
        ({"version": 0}, InvalidInputError, "version"),
        ({"model": "unknown"}, NotFoundError, "model"),
        ({"version": 9}, NotFoundError, "version"),
        ({"attributes": {"x0": 1}}, InvalidInputError, "attributes.x1"),
        ({"attributes": {"x0": 1, "x1": 1, "xx1": 1}}, InvalidInputError, "attributes.xx1"),
        ({"min_fill_probability": 0.99, "max_batch": 21}, InfeasibleError, "min_fill_probability"),
    ],
)
def test_a_bad_order_fails_alone_and_names_its_field(client, posterior, terms, kind, field):
    with pytest.raises(kind, match=field.split(".")[-1]) as caught:
        client.size_order(changed(**terms))
    assert caught.value.field == field
    bad, good = client.size_orders([changed(**terms), ORDER]).plans
    assert (bad.error.code, bad.error.field, bad.order_id) == (kind.code, field, "=A1")
    assert good == yieldplan.size_order(posterior, ORDER)


def test_a_huge_name_still_gives_a_clear_error(client, posterior):
    with pytest.raises(InvalidInputError, match="no attribute"):
        client.size_order(changed(attributes={"é" * 50_000: 1}))


def test_a_new_version_is_used_at_once_and_a_pinned_one_stays(client, model):
    order = changed(model=model, attributes={})
    client.wait(client.submit_fit(model, simulate_history(5, 0)).job_id)
    first = client.size_order(order)
    client.wait(client.submit_fit(model, simulate_history(9, 0)).job_id)
    assert client.size_order(order).version == 2
    assert client.size_order(dataclasses.replace(order, version=1)) == first


def test_a_long_list_keeps_its_order_and_stops_at_its_deadline(cluster, client, posterior):
    orders = [changed(demand=1.0 + index) for index in range(10_000)]
    plans = client.size_orders(orders[:300]).plans
    assert plans[::100] == tuple(
        yieldplan.size_order(posterior, order) for order in orders[:300:100]
    )
    with pytest.raises(InvalidInputError, match="limit is 10,000"):
        client.size_orders([*orders, ORDER])
    with cluster.client(timeout=3) as hasty, pytest.raises(DeadlineExceededError):
        hasty.size_orders(orders, include_input_uncertainty=True)  # minutes of work
    sample = 'yieldplan_rpcs_total{code="DEADLINE_EXCEEDED",method="SizeOrders"}'
    until(lambda: cluster.metric("optimizer", sample) == 1)
