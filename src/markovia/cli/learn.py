"""`markovia learn`."""


def learn() -> None:
    """Learn a policy from a log of transitions."""
