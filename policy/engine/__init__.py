"""The policy for a batch of runs. A live experiment is a batch of one."""
