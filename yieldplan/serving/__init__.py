"""Serving gRPC: the server, its guard, tokens and the health probe."""
