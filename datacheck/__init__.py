"""Read field data as they come, and say exactly what is wrong with them."""

from datacheck.check import DataCheck, FixCMRdata
from datacheck.covariate_matrix import MakeCovMat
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
from datacheck.sightings import CensusToCaptHist

__all__ = [
    "AutofixWarning",
    "CensusToCaptHist",
    "CovariateWarning",
    "DataCheck",
    "DataError",
    "DataWarning",
    "DateWarning",
    "EmptyOccasionWarning",
    "FixCMRdata",
    "MakeCovMat",
    "ReadWarning",
    "WithdrawalWarning",
    "read_data",
]
