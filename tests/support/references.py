"""Slow, plain computations that share no code with the product."""

import itertools

import numpy as np
from scipy import integrate, stats
from scipy.special import betainc, betaln, expit, log_expit, logit, logsumexp


def realised_cost(order, batch, y):
    return order.unit_cost * batch + order.setup_cost * (batch > 0) + closing_cost(order, batch * y)


def closing_cost(order, output):
    """Of the shortage or the surplus that this output leaves."""
    over = output + order.on_hand - order.demand
    return (
        order.shortage_cost * np.maximum(-over, 0)
        - order.price * (1 - order.discount) * np.clip(over, 0, order.surplus_limit)
        + order.disposal_cost * np.maximum(over - order.surplus_limit, 0)
    )


def integrated_cost(order, batch, mean, precision):
    """By quadrature over the yield's logit, where the density is smooth and bounded."""
    a, b = mean * precision, (1 - mean) * precision

    def integrand(u):
        density = np.exp(a * log_expit(u) + b * log_expit(-u) - betaln(a, b))
        return realised_cost(order, batch, expit(u)) * density

    levels = order.demand - order.on_hand + np.array([0, order.surplus_limit])
    spread = np.sqrt(1 / a + 1 / b) * np.geomspace(0.5, 2000, 12)
    edges = np.sort(
        [*logit(levels[levels < batch] / batch), *logit(mean) + spread, *logit(mean) - spread]
    )
    return sum(
        integrate.quad(integrand, *ends, epsrel=1e-10)[0] for ends in itertools.pairwise(edges)
    )


def costs_and_fills(order, batches, means, precisions, failure=0.0, weights=None):
    """The textbook closed form, with two incomplete beta functions for each term."""
    q = np.asarray(batches, dtype=float)[:, None]
    means, precisions = np.asarray(means), np.asarray(precisions)
    a, b = means * precisions, (1 - means) * precisions

    def short(level):
        t = level / np.maximum(q, level)
        return level * betainc(a, b, t) - q * means * betainc(a + 1, b, t)

    value, limit = order.price * (1 - order.discount), order.surplus_limit
    needed = order.demand - order.on_hand
    rest = (order.shortage_cost - value) * short(needed) + value * (short(needed + limit) - limit)
    rest += order.disposal_cost * (short(needed + limit) + q * means - needed - limit)
    costs = order.unit_cost * q + order.setup_cost * (q > 0) + (1 - failure) * rest
    costs += failure * order.shortage_cost * needed
    fills = (1 - failure) * (1 - betainc(a, b, needed / np.maximum(q, needed)))
    return np.average(costs, 1, weights), np.average(fills, 1, weights)


def grid_posterior(yields, log_prior, intercepts, log_precisions, threshold=0.995):
    """The posterior without attributes, on a grid: its points, and their weights."""
    intercept, log_precision = (x.ravel() for x in np.meshgrid(intercepts, log_precisions))
    a, b = expit(intercept) * np.exp(log_precision), expit(-intercept) * np.exp(log_precision)
    log_weight = log_prior(intercept, log_precision)
    with np.errstate(divide="ignore"):
        for y in yields:
            log_weight += stats.beta.logpdf(y, a, b) if y < 1 else stats.beta.logsf(threshold, a, b)
    return intercept, log_precision, np.exp(log_weight - logsumexp(log_weight))


def assert_moments(parameter, values, weights):
    """The mean and the standard deviation agree, to four of their Monte Carlo errors."""
    mean = values @ weights
    variance, fourth = (values - mean) ** 2 @ weights, (values - mean) ** 4 @ weights
    assert abs(parameter.mean - mean) < 4 * np.sqrt(variance / parameter.ess), parameter
    spread_error = np.sqrt((fourth - variance**2) / (4 * variance) / (parameter.ess / 2))
    assert abs(parameter.sd - np.sqrt(variance)) < 4 * spread_error, parameter
