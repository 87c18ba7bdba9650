"""Operators, coefficients, validation and symmetry sectors. Nothing here knows of PETSc."""
