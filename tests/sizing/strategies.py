"""Random orders and yields for property tests."""

import math

import numpy as np
from hypothesis import strategies as st
from scipy.special import expit

from yieldplan.sizing.order import Order
from yieldplan.sizing.route.terms import ROUTE_TERMS, STEP_TERMS, Route, Step

seeds = st.integers(0, 2**32)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_draws(rng, size=100):
    """From one tight cluster to several distinct ones, which give a cost several minima."""
    centres = rng.normal(0.5, 1.8, rng.integers(1, 4))
    logits = rng.choice(centres, size) + rng.normal(0, log_uniform(rng, 0.003, 0.5), size)
    precisions = log_uniform(rng, 0.3, 2e4) * np.exp(rng.normal(0, rng.uniform(0, 1), size))
    return expit(logits), precisions


def random_order(rng, *, convex, limits=False):
    demand, unit_cost = log_uniform(rng, 1e-3, 1e9), log_uniform(rng, 1e-3, 1e3)
    high = unit_cost * log_uniform(rng, 0.8, rng.choice([30, 1e6]))
    low = high * rng.choice([0, rng.uniform(), 0.999])
    shortage_cost, value = (high, low) if convex else (low, high)
    terms = {"surplus_limit": demand * log_uniform(rng, 0.01, 10)}
    optional = {
        "setup_cost": unit_cost * demand * log_uniform(rng, 0.1, 30),
        "min_batch": demand * rng.uniform(0.5, 4),
        "max_batch": demand * rng.uniform(0.5, 12),
        "batch_multiple": demand * log_uniform(rng, 0.02, 2),
        "min_fill_probability": rng.uniform(0.2, 0.995),
        "on_hand": demand * rng.uniform(0, 0.6),
        "disposal_cost": unit_cost * log_uniform(rng, 0.05, 50),
    }
    terms |= {name: value for name, value in optional.items() if limits and rng.random() < 0.45}
    return Order(
        demand=demand,
        unit_cost=unit_cost,
        shortage_cost=shortage_cost,
        price=value / 0.8,
        discount=0.2,
        **terms,
    )


def random_terms(rng, demand, *, whole):
    """The terms of an order at a unit cost of 1, each of which is there now and then."""
    optional = {
        "setup_cost": demand * log_uniform(rng, 0.02, 1.5),
        "retry_cost": demand * log_uniform(rng, 0.02, 1),
        "disposal_cost": log_uniform(rng, 0.1, 5),
        "on_hand": math.floor(demand * rng.uniform(0, 0.4)),
        "min_batch": math.ceil(demand * rng.uniform(0.1, 0.9)),
        "max_batch": math.ceil(demand * rng.uniform(1, 3)),
        "batch_multiple": 2 if whole else demand * rng.choice([0.05, 0.25]),
        "surplus_limit": math.ceil(demand * rng.uniform(0.1, 0.5)),
    }
    terms = {name: value for name, value in optional.items() if rng.random() < 0.35}
    if multiple := terms.get("batch_multiple"):
        limits = terms.keys() & {"min_batch", "max_batch"}
        terms |= {name: multiple * math.ceil(terms[name] / multiple) for name in limits}
    price = log_uniform(rng, 0.5, 6) if "surplus_limit" in terms else 0
    shortage_cost = log_uniform(rng, 4, 200)
    return Order(demand=demand, unit_cost=1, shortage_cost=shortage_cost, price=price, **terms)


def random_plant(rng, size=5):
    """A few draws that may disagree by far more than each scatters, and a chance of failure."""
    logits = rng.normal(rng.uniform(0, 3), log_uniform(rng, 0.05, 0.8), size)
    precisions = log_uniform(rng, 6, 600) * np.exp(rng.normal(0, 0.4, size))
    return expit(logits), precisions, rng.choice([0, 0, 0.06])


def random_route(rng, demand, *, whole):
    """With each step's means, precisions, chance of failure, and whether it counts pieces."""
    orders = [random_terms(rng, demand, whole=whole) for _ in range(rng.integers(1, 5))]
    steps = [
        Step(
            **{name: getattr(order, name) for name in STEP_TERMS}
            | {
                "unit_cost": log_uniform(rng, 0.3, 4),
                "max_batch": order.max_batch and 2 * order.max_batch,
            }
        )
        for order in orders
    ]
    terms = {name: getattr(orders[0], name) for name in ROUTE_TERMS}
    terms["shortage_cost"] *= 2 * len(steps)
    models = [
        (0.5 + means / 2, *rest, whole) for means, *rest in (random_plant(rng) for _ in steps)
    ]
    return Route(steps=steps, **terms), models
