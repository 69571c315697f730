"""The one loop that runs every method: tolerance, limits, progress and Ctrl-C."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from markovia.models.implicit import ImplicitMDP
from markovia.models.model import Model
from markovia.policies.policy import Claim
from markovia.solvers.budget import Budget, Stop
from markovia.solvers.method import Method, Step
from markovia.solvers.solution import Progress, Solution, Status


def drive(
    method: Method,
    model: Model | ImplicitMDP,
    budget: Budget,
    max_iterations: float,
    progress: Callable[[Progress], object] | None,
) -> tuple[Solution, str]:
    """Run a method until it converges or a limit is reached. Also return any shortfall, in words."""
    last: Step | None = None
    iterations = 0
    status: Status = "stalled"
    reason = ""
    with _catching_interrupt(budget), threads_for(budget):
        try:
            for step in method._steps(model, budget):
                last, iterations, budget.has_step = step, iterations + step.counted, True
                if progress is not None:
                    lower, upper = own_sign(model._sign, step)
                    progress(
                        Progress(
                            method=step.method or method.name,
                            lower=lower,
                            upper=upper,
                            iterations=iterations,
                            seconds=budget.elapsed,
                        )
                    )
                if step.gap <= budget.tolerance:
                    raise Stop("converged")
                if iterations >= max_iterations:
                    raise Stop("iteration_limit")
                budget.check()
        except Stop as stop:
            status, reason = stop.status, stop.reason
        except KeyboardInterrupt:
            if last is None or budget.interrupted:
                raise
            status = "interrupted"
        assert last is not None
        budget.has_step = False
        answer = last.answer()
    lower, upper = own_sign(model._sign, last)
    answer.policy._claim = Claim(last.method or method.name, status, lower, upper, answer.error_bound)
    solution = Solution(
        method=last.method or method.name,
        status=status,
        lower=lower,
        upper=upper,
        iterations=iterations,
        seconds=budget.elapsed,
        **vars(answer),
    )
    gap = last.gap if math.isfinite(last.gap) else last.upper - last.lower
    shortfall = f"with a gap of {gap:.3g}, where the tolerance is {budget.tolerance:g}"
    return (
        solution,
        f"{reason or 'can get no further'}, and stopped {shortfall}" if status == "stalled" else shortfall,
    )


def own_sign(sign: int, step: Step) -> tuple[float | None, float | None]:
    """Return a step's bounds as rewards or as costs; None where nothing is proven."""
    bounds = (step.lower, step.upper) if sign > 0 else (-step.upper, -step.lower)
    lower, upper = (float(bound) + 0.0 if math.isfinite(bound) else None for bound in bounds)
    return lower, upper


@contextmanager
def _catching_interrupt(budget: Budget) -> Iterator[None]:
    """Turn the first Ctrl-C into a request to stop, so that no update is cut in half."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def request_stop(*_: object) -> None:
        budget.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, request_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def threads_for(budget: Budget) -> Iterator[None]:
    """Give a budget its pool of threads for a while."""
    if budget.threads == 1:
        yield
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(budget.threads) as budget.pool:
        yield
