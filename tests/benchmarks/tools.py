"""Timing, and Markdown tables."""

import time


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
