"""Small policies: finite-state controllers, short memories and networks."""
