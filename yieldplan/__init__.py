"""Batch sizes of least expected cost under random yield."""
