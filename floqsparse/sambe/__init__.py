"""The extended space of periodic operators ρ(t), cut off in harmonics."""
