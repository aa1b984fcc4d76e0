"""Age-specific mortality from capture-recapture and census records.

`basta` re-exports the functions. The result types and the warnings are named here.
"""

from basta.survival.doubts import ConditioningWarning, MaxAgeWarning, SparseGroupWarning
from basta.survival.fit import basta
from basta.survival.simulate import simulate

__all__ = ["ConditioningWarning", "MaxAgeWarning", "SparseGroupWarning", "basta", "simulate"]
