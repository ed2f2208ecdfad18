"""A penalty between two states has rounded away the model, and the user is told."""

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor.realization.ties import warn_of_ties

N = 30
B, C = np.eye(N, 1), np.ones(N)


def springs(penalty=0.0, *pairs):
    K = 0.37 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
    for i, j in pairs:
        stretch = np.eye(N)[i] - (0 if j is None else np.eye(N)[j])
        K += penalty * np.outer(stretch, stretch)
    return K


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("penalty", [1e11, 1e13, 1e16, 1e30])
@pytest.mark.parametrize("pairs", [[(5, 20)], [(5, 6), (6, 7)], [(5, 20), (5, 9), (12, 25)]])
def test_a_tie_is_named(kind, penalty, pairs):
    rows = np.random.default_rng(0).uniform(0.1, 10, (N, 1))
    with pytest.warns(lsmor.LsmorWarning, match="ties the unknowns 5 and (20|6|9) together: in A"):
        warn_of_ties(lsmor.System(kind(-rows * springs(penalty, *pairs)), B, C))


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda K: lsmor.reduce(lsmor.System(-K, B, C), 8),
        lambda K: lsmor.reduce(lsmor.System(-K, B, C), 8, method="krylov"),
        lambda K: lsmor.hinf_norm(lsmor.System(-K, B, C)),
        lambda K: lsmor.step_response(lsmor.System(np.eye(N), B, C, E=np.eye(N) + K, dt=1), [0, 1]),
        lambda K: lsmor.modes(lsmor.SecondOrderSystem(np.eye(N), None, K, B, C), 2),
        lambda K: lsmor.reduce(
            lsmor.SecondOrderSystem(np.eye(N), np.eye(N), K, B, C), band=(0, 0.3), rtol=1e-3
        ),
    ],
)
def test_the_warning_comes_before_any_result_or_error(call):
    # The suite turns the warning into an error.
    with pytest.raises(lsmor.LsmorWarning, match="ties the unknowns 5 and 20"):
        call(springs(1e16, (5, 20)))


def test_no_false_alarm():
    units = 10 ** np.random.default_rng(0).uniform(-14, 14, N)
    free = springs() - 0.37 * np.diag(np.isin(np.arange(N), [0, N - 1]))
    apart = sp.block_diag([1e16 * np.array([[1, -1], [-1, 1]]), springs()[2:, 2:]]).toarray()
    for K in (
        springs(1e9, (5, 20)),
        springs(1e30, (5, None), (6, None)),
        springs(1e16, (5, 6), (6, None)),
        units[:, None] * free * units,
        units[:, None] * free,
        apart + 1e-17,
    ):
        warn_of_ties(lsmor.System(-K, B, C))
