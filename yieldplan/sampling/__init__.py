"""Exact sampling of a posterior density. Nothing here knows of yields, attributes or priors' names.

`density` says what is sampled, `laplace` approximates it, and `proposal` draws from that
approximation. `independence` and `hamiltonian` are the Markov kernels. `escalation` tries them in
turn until `diagnostics` is satisfied. Each takes its randomness as an argument.
"""
