"""The HTTP port: JSON routes for programs, and a page for planners."""
