"""Reading tables of transitions: their columns, their cells, and what those turn out to hold."""
