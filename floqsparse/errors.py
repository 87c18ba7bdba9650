"""The errors and the warning that floqsparse raises."""


class FloqsparseError(Exception):
    """Base of all our errors."""


class InputError(FloqsparseError, ValueError):
    """A model, argument or file that cannot be used. The message names the cause."""


class ConvergenceError(FloqsparseError, RuntimeError):
    """The tolerance was not reached. The message says what to change."""


class ResourceError(FloqsparseError, RuntimeError):
    """The job does not fit the memory, the disk or this PETSc's index range."""


class Interrupted(FloqsparseError):
    """A signal stopped the job after its checkpoint was written. Run it again to go on."""


class FloqsparseWarning(UserWarning):
    """The answer is right for the model as given, but may not be the one that was meant."""
