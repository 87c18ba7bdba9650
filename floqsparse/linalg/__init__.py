"""Distributed linear algebra through PETSc, SLEPc and ScaLAPACK. Nothing here knows of physics.

A distributed vector is each rank's part of it as a NumPy array.
"""
