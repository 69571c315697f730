"""Solving the sparse linear systems of policy evaluation."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from markovia.models.arrays import EPSILON, Floats, Sparse, row_of_each_entry
from markovia.solvers.budget import Budget

DENSE_LIMIT = 200
MOST_KRYLOV_STEPS = 2000


class LinearSystem:
    """A non-singular sparse system, solved by whichever means its structure makes cheapest.

    Narrow bands go to LAPACK. Otherwise BiCGSTAB gets about as much time as a sparse factorisation is
    expected to need, and the factorisation takes over if that was not enough. No bound rests on the
    accuracy of the result: each is proven afterwards, from residuals.
    """

    def __init__(self, matrix: Sparse, budget: Budget) -> None:
        self._matrix, self._budget = matrix, budget
        self._direct: Callable[[Floats], Floats] | None = None

    @classmethod
    def of_chain(cls, transitions: Sparse, discount: float, budget: Budget) -> "LinearSystem":
        """Return the system I - discount * P."""
        return cls(sparse.eye_array(transitions.shape[0], format="csr") - discount * transitions, budget)

    def solve(self, right: Floats, guess: Floats | None = None) -> Floats:
        """Return the solution. It is not finite if the matrix is singular to working precision."""
        with np.errstate(all="ignore"):
            try:
                if self._matrix.shape[0] <= DENSE_LIMIT:
                    return np.linalg.solve(self._matrix.toarray(), right).astype(np.float64, copy=False)
                if self._direct is None and is_banded(self._matrix):
                    self._direct = self._banded()
                if self._direct is None and (solution := self._iterate(right, guess)) is not None:
                    return solution
                self._direct = self._direct or self._factored()
                return self._direct(right)
            except (np.linalg.LinAlgError, RuntimeError):
                return np.full(len(right), np.nan)

    def _banded(self) -> Callable[[Floats], Floats]:
        from scipy.linalg import lapack

        matrix = self._matrix
        depths = row_of_each_entry(matrix) - matrix.indices
        below, above = max(int(depths.max()), 0), max(int(-depths.min()), 0)
        bands = np.zeros((2 * below + above + 1, matrix.shape[0]), order="F")
        bands[below + above + depths, matrix.indices] = matrix.data
        factors, pivots, _ = lapack.dgbtrf(bands, below, above, overwrite_ab=True)
        return lambda right: np.asarray(lapack.dgbtrs(factors, below, above, right, pivots)[0])

    def _factored(self) -> Callable[[Floats], Floats]:
        from scipy.sparse.linalg import splu

        factors = self._budget.wait(lambda: splu(self._matrix.tocsc()))
        return lambda right: np.asarray(factors.solve(right))

    @cached_property
    def _krylov_steps(self) -> int:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        matrix = self._matrix
        place = np.argsort(reverse_cuthill_mckee(matrix))
        width = np.abs(place[row_of_each_entry(matrix)] - place[matrix.indices]).mean()
        return int(min(matrix.shape[0] * width**2 / (100 * matrix.nnz), MOST_KRYLOV_STEPS))

    def _iterate(self, right: Floats, guess: Floats | None) -> Floats | None:
        from scipy.sparse.linalg import bicgstab

        solution = np.zeros(len(right)) if guess is None else guess
        # Restarting from the true residual removes the drift of the recurrence.
        for attempt in range(5):
            residual = right - self._matrix @ solution
            size = np.abs(residual).max()
            if size <= 32 * EPSILON * (np.abs(solution).max() + np.abs(right).max()):
                return solution
            steps = self._krylov_steps if attempt else 40
            if attempt == 4 or steps == 0 or not np.isfinite(size):
                break
            change, failed = bicgstab(
                self._matrix,
                residual / size,
                rtol=1e-9,
                maxiter=steps,
                callback=lambda _: self._budget.check(),
            )
            if failed and attempt:
                break
            solution = solution + size * change
        return None


def is_banded(matrix: Sparse) -> bool:
    """Tell whether factoring a square matrix as a band costs no more than some dozens of products with it."""
    depths = row_of_each_entry(matrix) - matrix.indices
    below, above = int(depths.max(initial=0)), int(-depths.min(initial=0))
    return matrix.shape[0] * (below + 1) * (below + above + 1) <= 400 * matrix.nnz
