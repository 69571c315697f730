"""`solve`, its result, and the methods behind it."""
