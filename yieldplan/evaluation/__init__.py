"""Judging the policies: on a user's own runs, and on simulated ones as in the paper."""
