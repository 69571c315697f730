"""MDPs: the default method against the best peer, to a relative error of 1e-6."""

import contextlib
import importlib.util
import multiprocessing
import re
import statistics
import time

import numpy as np

import markovia as mv
from benchmarks import families
from benchmarks.harness import header, row, verdict
from benchmarks.mdp_peers import PEERS

ACCURACY = 1e-6
LONGEST = 60
# Set-up is not timed, but pymdptoolbox spends many minutes on checking a large sparse model.
LONGEST_SETUP = 30
PEER_MEMORY = 12 << 30


def build(arrays):
    """Return our model of some arrays."""
    return mv.MDP(arrays.transitions, arrays.rewards, discount=arrays.discount)


def residual_error(arrays, values):
    """Bound the error of some values from their Bellman residual, in plain SciPy."""
    future = np.column_stack([matrix @ values for matrix in arrays.transitions])
    residual = (arrays.rewards + arrays.discount * future).max(axis=1) - values
    return np.abs(residual).max() / (1 - arrays.discount)


def _attempt(setup, arrays, truth, pipe):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (PEER_MEMORY, PEER_MEMORY))
    scale = np.abs(truth).max()
    with contextlib.suppress(MemoryError):
        # A peer that misses the accuracy is asked for more, and only the run that reaches it counts.
        for asked in (ACCURACY, ACCURACY / 30, ACCURACY / 1000):
            times = []
            while len(times) < 3 and sum(times) < 3:
                solve = setup(arrays)
                pipe.send("solving")
                began = time.perf_counter()
                values = solve(asked * scale, asked)
                times.append(time.perf_counter() - began)
                pipe.send("solved")
                if np.abs(values - truth).max() > ACCURACY * scale:
                    break
            else:
                pipe.send(statistics.median(times))
                break
    pipe.send(None)


def time_peer(setup, arrays, truth, limit):
    """Return a peer's solve time; None if it is too slow, runs out of memory, or stays inexact."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=_attempt, args=(setup, arrays, truth, theirs)
    )
    process.start()
    theirs.close()
    message = "solved"
    with contextlib.suppress(EOFError):
        while isinstance(message, str) and ours.poll(limit if message == "solving" else LONGEST_SETUP):
            message = ours.recv()
    process.kill()
    process.join()
    return message if isinstance(message, float) else None


def time_ours(model, tolerance, threads):
    """Return the median time of up to three solves. The gap between the bounds is twice the error."""
    times = []
    while len(times) < 3 and sum(times) < 3:
        times.append(mv.solve(model, tolerance=tolerance, threads=threads).seconds)
    return statistics.median(times)


def run(options):
    """Time the solve alone on every side, after a first call that pays for imports and compilation."""
    peers = [(name, setup) for module, name, setup in PEERS if importlib.util.find_spec(module)]
    for module in sorted({module for module, *_ in PEERS if not importlib.util.find_spec(module)}):
        print(f"{module} is not installed, so it is not measured.\n")
    for name, setup in peers:
        if name.startswith("QuantEcon"):
            setup(families.random_model(50, 2, 3))(1e-3, 1e-3)
    header("Family", "Markovia, s", "Two threads, s", "Best peer", "Peer, s", "Times faster", "Answers")
    for family, make in families.FAMILIES.items():
        if not re.search(options.only, family):
            continue
        arrays = make()
        model = build(arrays)
        truth = mv.solve(model, tolerance=1e-6).values
        tolerance = ACCURACY * np.abs(truth).max()
        best, winner = float(LONGEST), None
        for peer in peers:
            if (seconds := time_peer(peer[1], arrays, truth, 1.1 * best)) and seconds < best:
                best, winner = seconds, peer
        # The machine's speed drifts, so the final figures come from taking turns.
        ours, theirs = [], []
        while len(ours) < 5 and sum(theirs) < 20:
            ours.append(time_ours(model, 2 * tolerance, 1))
            theirs.append((winner and time_peer(winner[1], arrays, truth, 2 * LONGEST)) or best)
        ours, theirs = statistics.median(ours), statistics.median(theirs)
        error = np.abs(mv.solve(model, tolerance=2 * tolerance).values - truth).max()
        right = residual_error(arrays, truth) < tolerance / 10 and error <= tolerance
        against = (winner[0], theirs, theirs / ours) if winner else ("none finished", None, None)
        row(family, ours, time_ours(model, 2 * tolerance, 2), *against, verdict(right, family))
