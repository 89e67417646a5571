"""Markov chains on a `Target`. Each takes its randomness as an argument."""
