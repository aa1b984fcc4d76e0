"""Read field data as they come, and say exactly what is wrong with them."""

from datacheck.doubts import (
    AutofixWarning,
    CovariateWarning,
    DateWarning,
    EmptyOccasionWarning,
    ReadWarning,
    WithdrawalWarning,
)
from datacheck.errors import DataError, DataWarning
from datacheck.reading import read_data

__all__ = [
    "AutofixWarning",
    "CovariateWarning",
    "DataError",
    "DataWarning",
    "DateWarning",
    "EmptyOccasionWarning",
    "ReadWarning",
    "WithdrawalWarning",
    "read_data",
]
