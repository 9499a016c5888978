"""One run of the policy, and simulations, traces and plans that are made of such runs."""
