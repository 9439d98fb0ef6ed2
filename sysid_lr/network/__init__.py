"""The coefficients of a network, and the matrix inequalities that make it stable."""
