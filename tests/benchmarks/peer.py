"""Microseconds per step of the package best-arm on the four coins, in its own environment."""

import time

from best_arm import Bandit, BaseEnvironment

STEPS = 2000

if __name__ == "__main__":
    coins = {"env_name": "bernoulli", "state": {"probs": [0.5, 0.45, 0.43, 0.4]}}
    bandit = Bandit(
        env_instance=BaseEnvironment.from_dict(coins),
        algo_name="track_and_stop",
        tracker_name="d_tracking",
        stopping_name="chernoff",
        algo_args={"confidence": 0.1},
    )
    start = time.process_time()
    bandit.run_fixed(STEPS)
    print((time.process_time() - start) / STEPS * 1e6)
