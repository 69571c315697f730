"""Exact value iteration over sets of alpha vectors, one set for each visible value."""
