import subprocess
import sys

import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp

import lsmor
from lsmor import interop
from tests.support import dense_transfer, random_system

POINTS = np.array([0.5j, 2 + 1j])


@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize("mass", [False, True])
def test_python_control(dt, mass):
    pytest.importorskip("control")
    system = random_system(0, mass=mass, dt=dt)
    theirs, expected = interop.to_control(system), dense_transfer(system, POINTS)
    assert theirs.dt == interop.from_control(theirs).dt == dt
    np.testing.assert_allclose(np.moveaxis(theirs(POINTS), -1, 0), expected)
    np.testing.assert_allclose(interop.from_control(theirs).transfer(POINTS), expected)


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_scipy(dt):
    system = random_system(1, 4, 1, 1, mass=True, dt=dt)
    theirs, expected = interop.to_scipy(system), dense_transfer(system, POINTS)
    assert isinstance(theirs, scipy.signal.dlti if dt else scipy.signal.lti)
    assert theirs.A.flags.writeable
    for form in (theirs, theirs.to_tf(), theirs.to_zpk()):
        assert interop.from_scipy(form).dt == dt
        np.testing.assert_allclose(interop.from_scipy(form).transfer(POINTS), expected)


def test_algebraic_states_become_feedthrough():
    theirs = interop.to_scipy(lsmor.System(-np.eye(2), [1, 2], [1, 3], E=np.diag([1, 0])))
    np.testing.assert_allclose([theirs.A, theirs.B @ theirs.C, theirs.D], [[[-1]], [[1]], [[6]]])


def test_large_model_is_not_made_dense():
    large = lsmor.System(-sp.eye_array(10**5), np.ones(10**5), np.ones(10**5))
    with pytest.raises(lsmor.InputError, match="Reduce the model first"):
        interop.to_scipy(large)


def test_missing_extras_name_their_install_command():
    script = """if True:
        import sys
        sys.modules.update(pymor=None, control=None)
        from lsmor.interop import *
        calls = (lambda: to_control(1), lambda: to_pymor(1), lambda: from_pymor(1),
                 lambda: BTReductor(1), pymor_solvers, pymor_shifted_solver)
        for call in calls:
            try:
                call()
            except ImportError as error:
                print(error)"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, text=True)
    assert run.stdout.count('pip install ".[pymor]"') == 5
    assert run.stdout.count('pip install ".[control]"') == 1


def test_port_names_go_there_and_back():
    pytest.importorskip("control")
    names = {"input_names": ["x1.q", "x1_q"], "output_names": ["128:z", "T", "v(a,b)"]}
    back = interop.from_control(interop.to_control(random_system(0).replace(**names)))
    assert back.input_names == ("x1_q_", "x1_q") and back.output_names == ("128:z", "T", "v(a,b)")
    assert interop.from_control(interop.to_control(random_system(0))).input_names is None
