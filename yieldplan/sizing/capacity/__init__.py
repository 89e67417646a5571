"""Several orders under one shared capacity."""
