import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import lsmor
from lsmor.pencils.factory import make_pencil

SIZE = 400


def chain_of_fields(static, seed=0):
    """Three rods in a random order of unknowns. Each follows the one before, by A and by E."""
    rng = np.random.default_rng(seed)
    rod = sp.diags_array([1.0, -2.01, 1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE))
    link = sp.diags_array([-0.1, 0.2], offsets=[0, 1], shape=(SIZE, SIZE))
    A = sp.block_array([[rod, None, None], [link, 3 * rod, None], [link, link.T, 1e6 * rod]])
    E = sp.diags_array(np.repeat([k not in static for k in range(3)], SIZE) * 1.0)
    order = rng.permutation(3 * SIZE)
    return (sp.csr_array(M)[order][:, order] for M in (A, E))


@pytest.mark.parametrize("static", [(), (2,), (0, 1)])
def test_solves_agree_with_superlu(static):
    A, E = chain_of_fields(static)
    pencil, R = make_pencil(A, E), np.random.default_rng(0).standard_normal((3 * SIZE, 2))
    for shift in (0.0, 1.5, 1 + 2j):
        M = sp.csc_array(shift * E - A)
        for trans in (False, True):
            expected = spsolve(M.T if trans else M, R)
            np.testing.assert_allclose(pencil.factor(shift).solve(R, trans), expected, atol=1e-11)
    assert (pencil.work.solver, pencil.work.counts["fallbacks"]) == ("field by field", 0)


def test_a_static_field_makes_e_singular():
    with pytest.raises(lsmor.SingularError, match="E is singular"):
        make_pencil(*chain_of_fields((2,))).factor(np.inf).solve(np.ones((3 * SIZE, 1)))


def test_an_empty_equation_is_refused():
    A, E = (sp.block_diag([M, sp.csr_array((1, 1))]) for M in chain_of_fields(()))
    with pytest.raises(lsmor.SingularError):
        make_pencil(A, E).factor(1.0).solve(np.ones((3 * SIZE + 1, 1)))


@pytest.mark.parametrize("static", [(1, 2), (0, 1), (1,)], ids=["follow", "lead", "between"])
def test_a_model_with_static_fields_keeps_its_bound_and_its_states(static):
    A, E = chain_of_fields(static)
    B, Ct = np.random.default_rng(1).standard_normal((2, 3 * SIZE, 2))
    red = lsmor.reduce(lsmor.System(A, B, Ct.T, E=E), rtol=1e-5)
    for s in (0, 0.03j, 1j, 1e3j):
        exact = Ct.T @ spsolve(sp.csc_array(s * E - A), B)
        assert np.linalg.norm(exact - red.rom.transfer(s), 2) <= red.error_bound
    algebraic = E.diagonal() == 0
    assert np.all(abs(A @ red.V)[algebraic] <= 1e-10 * (abs(A) @ abs(red.V)).max())
    np.testing.assert_allclose(red.W.T @ (E @ red.V), np.eye(red.rom.order), atol=1e-8)
