"""Anytime, point-based methods for POMDPs."""
