"""`markovia plan`."""


def plan() -> None:
    """Print a plan."""
