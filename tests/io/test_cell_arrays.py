"""MATLAB cell arrays of terms."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse.linalg as sla

import lsmor
from lsmor import InputError
from tests.io.models import write_v73
from tests.support import model_path

A1, A2, B, C = np.diag([1.0, 0]), -np.array([[2.0, 1], [1, 3]]), np.ones((2, 1)), np.eye(2)
BOUNDS = {"lb": np.array([[1.0, 2]]), "ub": np.array([[5.0, 6]])}


def family(folder, function, **fields):
    fields = {"A": [A1, A2], "B": [B], "C": C, "f": {"A": function}, "bounds": BOUNDS} | fields
    write_v73(folder / "m.mat", {"sys": fields})
    return lsmor.load(folder / "m.mat")


def test_the_thermal_model_with_three_films():
    path = model_path("parametric/T2DAL_BCI.mat")
    model, raw = lsmor.load(path), scipy.io.loadmat(path, simplify_cells=True)["sys"]
    assert dict(model.ranges) == {f"p[{k}]": (1, 1e4) for k in range(3)}
    films = [10.0, 300.0, 5000.0]
    A = raw["A"][3] - sum(h * term for h, term in zip(films, raw["A"][:3], strict=True))
    expected = raw["C"] @ sla.spsolve(2 * raw["E"] - A, raw["B"].toarray())
    np.testing.assert_allclose(model.at(p=films).transfer(2.0)[:, 0], expected, rtol=1e-9)
    assert not (lsmor.load(path, names={"A": "sys.A{4}"}).A != raw["A"][3]).nnz


@pytest.mark.parametrize(
    ("function", "weights"),
    [
        ("sf%0@(x)[-x(1);x(2)]", (-3, 4)),
        ("@(p)[1e-1*p(2)-p(1)/2, 2.5e+0 + 2.*p(1)]'", (-1.1, 8.5)),
    ],
)
def test_coefficients_that_are_linear(tmp_path, function, weights):
    member = family(tmp_path, function).at(p=[3, 4])
    np.testing.assert_allclose(member.A, weights[0] * A1 + weights[1] * A2)


def test_constant_coefficients_give_one_system(tmp_path):
    np.testing.assert_array_equal(family(tmp_path, "@(x)[-2;1]").A, A2 - 2 * A1)


@pytest.mark.parametrize(
    ("function", "fields", "message"),
    [
        ("@(x)[x(1)*x(2);1]", {}, "only if they are linear"),
        ("@(x)[1/x(1);1]", {}, "only if they are linear"),
        ("@(x)[k*x(1);1]", {}, "only if they are linear"),
        ("@(x)[x(1)^2;1]", {}, "only if they are linear"),
        ("@(x)[2i;1]", {}, "only if they are linear"),
        ("@(x)[x(1);1;1]", {}, "gives 3 coefficients"),
        ("@(x)[x(3);1]", {}, "no sys.bounds.lb and sys.bounds.ub for 3"),
        ("@(x)[x(1);1]", {"A": [A1, B]}, "differ in size"),
    ],
)
def test_other_coefficients_are_refused(tmp_path, function, fields, message):
    with pytest.raises(InputError, match=message):
        family(tmp_path, function, **fields)


def cells(*matrices):
    row = np.empty((1, len(matrices)), object)
    for k, M in enumerate(matrices):
        row[0, k] = M
    return row


def test_terms_without_coefficients_are_loaded_by_name(tmp_path):
    path = tmp_path / "m.mat"
    scipy.io.savemat(path, {"A": cells(A1, A2), "B": cells(B), "C": C, "notes": cells("a", B)})
    with pytest.raises(InputError, match=r"2 terms, and no function f.A .*names={'A': 'A\{2\}'}"):
        lsmor.load(path)
    term = lsmor.load(path, names={"A": "A{2}"})
    assert np.array_equal(term.A, A2) and np.array_equal(term.B, B)
    with pytest.raises(InputError, match="count from 1 to 2"):
        lsmor.load(path, names={"A": "A{0}"})
