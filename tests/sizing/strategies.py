"""Random orders and yields for property tests."""

import numpy as np
from hypothesis import strategies as st
from scipy.special import expit

from yieldplan.sizing.order import Order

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
