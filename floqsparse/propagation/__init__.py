"""Time stepping: U_F as a matrix-free operator, and the Floquet states of the closed system."""
