"""Immutable, labelled, sparse models, and their validation."""
