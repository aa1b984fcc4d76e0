"""The warnings that several analyses raise. Those about files and tables are in `datacheck`."""

from datacheck.errors import DataWarning


class FitWarning(UserWarning):
    """The fit finished, but its numbers should not be trusted without a second look."""


class ConvergenceWarning(FitWarning):
    """The chains or the optimiser did not converge."""


class PriorWarning(FitWarning):
    """A prior or one of its bounds, rather than the data, is shaping an estimate."""


class BoundaryWarning(FitWarning):
    """An estimate lies on a boundary, where standard errors and χ² tests do not hold."""


class LeftOutWarning(DataWarning):
    """Some rows lack what the fit needs, and were left out."""
