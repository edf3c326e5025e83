"""Where work runs: threads for computations, and child processes."""
