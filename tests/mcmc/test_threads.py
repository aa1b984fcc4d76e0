"""Chains on threads must leave Python's warnings as they found them."""

import threading
import warnings

import joblib
import pytest

from basta import ConvergenceWarning
from basta.mcmc import Settings, run_chains
from tests.mcmc.test_run import Counter


def test_chains_that_overlap_in_catch_warnings_silence_no_later_warning():
    """numba records warnings while it compiles, and libraries hide theirs, as these chains do."""
    recording, hiding, recorded = (threading.Event() for _ in range(3))

    class Compiling(Counter):
        def start(self, chain, rng):
            if chain == 0:
                with warnings.catch_warnings(record=True):
                    recording.set()
                    assert hiding.wait(60)
                recorded.set()
            else:
                assert recording.wait(60)
                with warnings.catch_warnings():  # saves the recorder, and puts it back too late
                    hiding.set()
                    assert recorded.wait(60)
            return 0

    with joblib.parallel_config("threading"), pytest.warns(ConvergenceWarning):
        run_chains(Compiling(), Settings(niter=20, nsim=2, ncpus=2, seed=1))
