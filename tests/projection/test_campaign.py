"""A slice of the random models that are sums of terms: two of each kind."""

import pytest

from benchmarks.campaign.terms import KINDS, outcome


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_every_claim_holds(seed):
    assert outcome(seed) == "right"
