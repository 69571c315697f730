"""What each criterion asks of a method, and the bounds that it proves from the results."""
