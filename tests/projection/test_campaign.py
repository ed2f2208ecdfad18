"""A slice of the random models that are sums of terms: two of each kind."""

import pytest

from benchmarks.campaign.terms import KINDS, outcome


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_every_claim_holds(seed):
    assert outcome(seed) == "right"


def test_a_delay_whose_weight_is_least_between_two_knots():
    assert outcome(7369) == "right"


def test_a_resonance_that_is_in_the_band_for_few_values():
    """Its error was 4.5 times the tolerance where it leaves the band."""
    assert outcome(6284) == "right"
