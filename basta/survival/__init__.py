"""Age-specific mortality from capture-recapture and census records.

`basta` re-exports the functions. The result types and the warnings are named here.
"""

from basta.survival.comparison import MultiBastaResult, multibasta
from basta.survival.doubts import ConditioningWarning, MaxAgeWarning, SparseGroupWarning
from basta.survival.fit import basta
from basta.survival.life_table import MakeLifeTable
from basta.survival.result import SurvivalResult
from basta.survival.simulate import simulate

__all__ = [
    "ConditioningWarning",
    "MakeLifeTable",
    "MaxAgeWarning",
    "MultiBastaResult",
    "SparseGroupWarning",
    "SurvivalResult",
    "basta",
    "multibasta",
    "simulate",
]
