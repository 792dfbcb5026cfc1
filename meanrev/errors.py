"""The errors and warnings that meanrev raises on purpose.

Each takes a message and nothing else, so it survives the trip back from a worker process.
"""


class MeanrevError(Exception):
    """The base of every error that meanrev raises on purpose.

    Its message names the cause and the remedy. An error in a function of your own is not wrapped.
    """


class SettingsError(MeanrevError, ValueError):
    """A setting or an argument is unknown, out of range, or at odds with another.

    It is also a `ValueError`. The command line exits with status 2.
    """


class DataError(MeanrevError, ValueError):
    """The data cannot be read in just one way or cannot support the job, or a file cannot be saved.

    It is also a `ValueError`. Where an option would settle the matter, the message names it.
    """


class FitError(MeanrevError):
    """No basket could be fitted to a pool, as when none reaches the variance floor.

    `fit_basket` raises it. A backtest records it and tries the next pool, so a criterion of your
    own may raise it to pass a pool over.
    """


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
    """The broker refused an order, or is set up in a way that would give wrong numbers.

    It is also a `ValueError`.
    """


class MeanrevWarning(UserWarning):
    """The base of every warning that meanrev issues on purpose.

    To stop at each one, call `warnings.simplefilter("error", MeanrevWarning)`.
    """


class DataWarning(MeanrevWarning):
    """Something in the data was set aside or looks wrong, and the work went on.

    A reader also lists its own in the panel's `attrs["warnings"]`.
    """
