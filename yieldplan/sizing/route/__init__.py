"""Steps in series, each of which takes what the one before it made."""
