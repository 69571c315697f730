"""Real-time dynamic programming: trials from the start, on the states that they reach."""
