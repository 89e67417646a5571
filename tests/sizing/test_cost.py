import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import betainc, expit, logit

from tests.sizing.strategies import log_uniform, random_draws, random_order, seeds
from tests.support.references import integrated_cost
from yieldplan.model.beta_yield import BetaYield
from yieldplan.sizing.cost import CostCurve, Output
from yieldplan.sizing.payoff import Payoff


@settings(max_examples=60)
@given(seeds)
def test_expected_cost_matches_numerical_integration(seed):
    rng = np.random.default_rng(seed)
    order = random_order(rng, convex=seed % 2, limits=True)
    (mean,), (precision,) = draws = random_draws(rng, 1)
    batch, failure = order.demand / mean * log_uniform(rng, 0.3, 4), rng.choice([0, 0.2])
    failed = order.unit_cost * batch + order.setup_cost + order.shortage_cost * order.demand
    reference = failure * failed + (1 - failure) * integrated_cost(order, batch, mean, precision)
    scale = 1e-8 * (order.shortage_cost + order.price) * (order.demand + order.surplus_limit)

    decision = CostCurve(order, BetaYield(*draws, failure)).decision(batch)
    assert decision.expected_cost == pytest.approx(reference, rel=1e-7, abs=scale)
    balance = decision.expected_output + decision.expected_shortage - decision.expected_surplus
    assert balance == pytest.approx(order.demand, rel=1e-7)
    by_draw = Output(BetaYield(*draws, np.array([failure])), np.array([batch]))
    vectorised = Payoff.of(order).expected(batch, by_draw.gaps)
    assert vectorised[0] == pytest.approx(reference, rel=1e-7, abs=scale)


@settings(max_examples=150)
@given(seeds)
def test_tails_reached_by_quadrature_match_the_incomplete_beta_function(seed):
    rng = np.random.default_rng(seed)
    means, precisions = random_draws(rng)
    mixture, at = BetaYield(means, precisions), logit(means[0])
    a, b = means * precisions, (1 - means) * precisions
    for _ in range(15):
        at += rng.choice([-1, 1]) * log_uniform(rng, 1e-4, 5) / np.sqrt(1 + precisions[0] / 4)
        chance, partial_mean = mixture.tail(t := float(expit(at)), 1.0)
        assert chance.mean() == pytest.approx(betainc(a, b, t).mean(), rel=1e-6, abs=1e-14)
        exact = means * betainc(a + 1, b, t)
        assert partial_mean.mean() == pytest.approx(exact.mean(), rel=1e-6, abs=1e-14)
        assert partial_mean == pytest.approx(exact, abs=2e-9)


@given(seeds)
def test_quantiles_invert_the_distribution(seed):
    rng = np.random.default_rng(seed)
    means, precisions = random_draws(rng)
    chance = rng.choice([1e-6, 0.05, 0.5, 0.95])
    t = BetaYield(means, precisions).quantile(chance, 1.0)
    below, above = (
        betainc(means * precisions, (1 - means) * precisions, np.clip(x, 0, 1)).mean()
        for x in (t * (1 - 1e-7) - 1e-20, t * (1 + 1e-7))
    )
    assert below <= chance <= above
