"""Deciding what each column of a history is, from its name and its values together."""
