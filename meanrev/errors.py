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
    """The solver ended on one pool without an accurate optimum."""


class UnsuitableSolverError(SettingsError, FitError):
    """The solver cannot take an SDP. Raised before any pool is tried."""


class BrokenSolverError(MeanrevError):
    """The solver crashed. That says nothing of the pool, so it is not a `FitError`."""


class WorkerError(MeanrevError):
    """A worker process or a cluster cannot do its work."""

    @classmethod
    def lost(cls, cause: str) -> "WorkerError":
        """The error for work that was cut short."""
        return cls(
            f"{cause} Run the same command again: with a checkpoint folder, it resumes from the "
            "work that was finished."
        )


class HostError(MeanrevError, ImportError):
    """The backtrader in use is a fork that meanrev cannot run on."""


class BrokerError(MeanrevError, ValueError):
    """The broker refused an order, or is set up in a way that would give wrong numbers."""


class MeanrevWarning(UserWarning):
    """Base of every warning issued on purpose."""


class DataWarning(MeanrevWarning):
    """Something in the data was set aside, or looks wrong."""
