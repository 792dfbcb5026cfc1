"""The errors and warnings that meanrev raises on purpose.

Each takes a message and nothing else, so it survives the trip back from a worker process.
"""


class MeanrevError(Exception):
    """Base of every error raised on purpose."""


class SettingsError(MeanrevError, ValueError):
    """A setting is unknown or out of range."""


class DataError(MeanrevError, ValueError):
    """The data cannot be read, or cannot support the job."""


class FitError(MeanrevError):
    """No basket could be fitted to a pool."""


class InfeasibleError(FitError, ValueError):
    """No basket of the allowed size reaches the variance floor."""


class SolverError(FitError):
    """The solver failed, or ended on an inaccurate status."""


class BrokerError(MeanrevError, ValueError):
    """The broker refused an order, or is set up in a way that would give wrong numbers."""


class MeanrevWarning(UserWarning):
    """Base of every warning issued on purpose."""


class DataWarning(MeanrevWarning):
    """Something in the data was set aside, or looks wrong."""
