"""The inference service: stores histories, runs fits from a queue, and serves posteriors."""
