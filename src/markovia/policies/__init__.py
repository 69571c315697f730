"""What solvers return and agents run."""
