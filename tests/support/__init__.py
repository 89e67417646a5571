"""What tests and benchmarks share: simulated data, independent references and real processes."""
