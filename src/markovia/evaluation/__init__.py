"""Measuring what a policy is worth."""
