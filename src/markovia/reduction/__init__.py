"""Stochastic factorization: a small model that stands for a large one. See docs/factorization.md."""

from markovia.reduction.factorization import Factorization
from markovia.reduction.pisf import PISF
from markovia.reduction.row_space import factorize
from markovia.reduction.state_space import factorize_states

__all__ = ["PISF", "Factorization", "factorize", "factorize_states"]
