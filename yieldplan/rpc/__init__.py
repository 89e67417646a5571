"""Calling the services: channels, statuses and the client."""
