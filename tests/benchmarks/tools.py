"""Timing, and Markdown tables."""

import time

import numpy as np


def best_of(work, repeats=3, enough=10):
    """Return the least processor time of a few calls, stopping after ``enough`` seconds."""
    times = []
    while len(times) < repeats and sum(times) < enough:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n| --- |{' ---: |' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def microseconds(cost):
    return f"{cost:.2f}" if cost < 10 else f"{cost:,.0f}"


def side_by_side(timers, peer, rounds):
    """Take turns, so that a slow spell of the machine falls on all alike, and compare medians."""
    timers = {"best-arm 0.1.1": peer or (lambda: np.nan)} | timers
    costs = [[timer() for timer in timers.values()] for _ in range(rounds)]
    spreads = np.quantile(costs, [0.5, 0, 1], axis=0).T
    rows = [
        [name, "{} ({} to {})".format(*map(microseconds, own)), f"{spreads[0, 0] / own[0]:,.1f}"]
        for name, own in zip(timers, spreads, strict=True)
    ]
    table("Side by side", ["", "µs per step", "times as fast"], rows)
