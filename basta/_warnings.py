"""Warnings about fits. Those about data are `datacheck.DataWarning` and its subclasses."""


class FitWarning(UserWarning):
    """The fit finished, but its numbers should not be trusted without a second look."""


class ConvergenceWarning(FitWarning):
    """The chains or the optimiser did not converge."""


class PriorWarning(FitWarning):
    """A prior or one of its bounds, rather than the data, is shaping an estimate."""
