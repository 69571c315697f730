"""POMDPX, the factored XML format of APPL."""
