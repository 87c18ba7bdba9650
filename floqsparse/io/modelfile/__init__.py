"""TOML model files. They are data: expressions are parsed and interpreted, never executed."""

from .crystal import OpticsTask
from .reader import ModelFile, OpticsFile, Sweep, read_model_file
from .tasks import EmissionTask, EvolveTask, SpectrumTask, SteadyStateTask

__all__ = [
    "EmissionTask",
    "EvolveTask",
    "ModelFile",
    "OpticsFile",
    "OpticsTask",
    "SpectrumTask",
    "SteadyStateTask",
    "Sweep",
    "read_model_file",
]
