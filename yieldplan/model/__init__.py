"""The yield model: from a history to a posterior, and from there to a forecast."""
