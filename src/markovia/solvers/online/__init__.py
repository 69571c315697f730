"""Planning at each step, from the current belief only."""
