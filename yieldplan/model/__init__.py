"""The yield model: histories, priors, the likelihood, samplers and forecasts."""
