"""Cassandra's text format: .pomdp and .mdp."""
