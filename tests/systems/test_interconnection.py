import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.signal import lti

import lsmor
from lsmor import Interconnection, System
from lsmor.linalg.matrices import SparsePlusLowRank
from tests.support import dense_transfer, random_system

POINTS = np.array([0.3j, 2 + 1j, 7.0])
LAG = System([[-1.0]], [[1.0]], [[1.0]])


def fractional_transformation(parts, network, s):
    """Formula (4) of Sandberg and Murray, from the values of the pieces."""
    G = la.block_diag(*(dense_transfer(part, [s])[0] for part in parts))
    N = dense_transfer(network, [s])[0]
    z, w = N.shape[0] - G.shape[1], N.shape[1] - G.shape[0]
    E, F, H, K = N[:z, :w], N[:z, w:], N[z:, :w], N[z:, w:]
    return E + F @ la.solve(np.eye(len(G)) - G @ K, G @ H)


def assert_closes(net, rtol=1e-10):
    expected = [fractional_transformation(net.subsystems, net.network, s) for s in POINTS]
    assert np.abs(net.transfer(POINTS) - expected).max() < rtol * np.abs(expected).max()


@pytest.mark.parametrize("seed", range(24))
def test_closed_loop_is_the_fractional_transformation(seed):
    rng, dt = np.random.default_rng(seed), 0.1 * (seed % 2)
    parts = [
        random_system(10 * seed + k, *rng.integers(1, 5, 3), mass=bool(rng.integers(2)), dt=dt)
        for k in range(1 + seed % 3)
    ]
    if seed % 4 == 0:
        first = parts[0]
        parts[0] = first.replace(A=sp.csr_array(first.A), B=sp.csr_array(first.B))
        parts.append(System.from_gain(rng.standard_normal((2, 1)), dt))
    u, y = sum(G.inputs for G in parts), sum(G.outputs for G in parts)
    network = random_system(seed + 999, 3, 2 + y, 3 + u, mass=seed % 5 == 0, dt=dt)
    if seed % 3 == 0:
        network = network.replace(D=network.D * (rng.random(network.D.shape) < 0.3))
    net = Interconnection(parts, network)
    assert (net.order, net.inputs, net.outputs, net.dt) == (3 + sum(net.orders), 2, 3, dt)
    assert_closes(net)


def test_a_loop_of_high_gain_keeps_its_digits():
    net = Interconnection.from_matrices([LAG.replace(D=1.0)], K=-1e12, H=1, F=1)
    assert_closes(net, rtol=1e-13)


def test_dense_coupling_of_sparse_parts_is_a_low_rank_term():
    rng, n = np.random.default_rng(0), 300
    part = System(-sp.diags_array(np.arange(1.0, n + 1)), rng.random(n), rng.random(n))
    net = Interconnection.from_matrices([part, part], K=[[0, -1], [1, 0]], H=[1, 0], F=[0, 1])
    A = net.closed().A
    assert isinstance(A, SparsePlusLowRank)
    assert (A.sparse.nnz, A.left.shape[1]) == (2 * n, 2)
    assert_closes(net)


@pytest.mark.parametrize("D", [1.0, 3.0, 0.1])
def test_an_ill_posed_loop_is_refused(D):
    with pytest.raises(lsmor.SingularError, match="ill-posed"):
        Interconnection.from_matrices([LAG.replace(D=D)], K=1 / D, H=1, F=1)


def wired(**changes):
    arguments = {
        "subsystems": {
            "a": (random_system(1, 4, 3, 2), {"drive": 1, "edge": 2}, {"edge": 2}),
            "b": (random_system(2, 3, 2, 1), ["u", "spare"], "y"),
        },
        "inputs": {"r": 1, "d": 2},
        "wires": {
            "b.u": {"a.edge": [1, -2]},
            "a.drive": {"r": 2, "b.y": LAG},
            "a.edge": "d",
            "b.spare": None,
        },
        "outputs": {"edge": "a.edge", "gap": {"r": 1, "b.y": -1}},
    }
    return Interconnection.from_ports(**arguments | changes)


def test_named_ports_give_the_network_written_out():
    net, s = wired(), 0.7j
    expected = np.zeros((8, 6), complex)
    expected[0, 3] = expected[1, 4] = expected[2, 0] = expected[4, 1] = expected[5, 2] = 1
    expected[2, 5], expected[3, 0], expected[3, 5], expected[6, 3:5] = -1, 2, 1 / (s + 1), (1, -2)
    np.testing.assert_allclose(net.network.transfer(s), expected, atol=1e-15)
    assert net.names == ("a", "b")
    assert net.input_names == ("r", "d[0]", "d[1]")
    assert net.output_names == ("edge[0]", "edge[1]", "gap")
    assert net["b"] is net[1] is net.subsystems[1]


def test_copies_keep_the_names():
    net = wired()
    other = random_system(5, 6, 2, 1)
    for copy in (pickle.loads(pickle.dumps(net)), net.replace(subsystems={"b": other})):
        assert (copy.names, copy.input_names) == (net.names, net.input_names)
        assert_closes(copy)
    assert copy.orders == [4, 6]
    with pytest.raises(AttributeError, match="immutable"):
        net.network = LAG


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Interconnection([], LAG), "at least one subsystem"),
        (lambda: Interconnection(LAG, LAG), "list or a dict"),
        (lambda: Interconnection([np.eye(2)], LAG), "Subsystem 'G1' must be"),
        (lambda: Interconnection([LAG], LAG), "at least one external input"),
        (lambda: Interconnection([LAG, LAG.replace(dt=1)], LAG), "dt=1"),
        (lambda: Interconnection.from_matrices([LAG, LAG], 1, [1, 0], [0, 1]), "K is 1×1.*2×2"),
        (lambda: Interconnection.from_matrices([LAG], 1, 1, np.eye(2)), "F is 2×2"),
        (lambda: wired(wires={"b.u": "r"}), "Nothing feeds 'a.drive'"),
        (lambda: wired(wires={"a.driv": "r"}), "not an input port.*'a.drive'"),
        (lambda: wired(outputs={"z": "b.u"}), "not an external input or an output port"),
        (lambda: wired(outputs={"z": {"r": 1, "d": 1}}), "'z' has width 1, but gets 2"),
        (lambda: wired(outputs={"z": {"d": np.eye(3)}}), "'d' has width 2"),
        (lambda: wired(outputs={"z": None}), "needs a source"),
        (lambda: wired(inputs=["r", "r"]), "twice"),
        (lambda: wired(inputs=["b.y"]), "Two signals"),
        (lambda: wired(subsystems={"a": (LAG, ["u", "v"], "y")}), "1 inputs, but its ports"),
        (lambda: wired(subsystems={"a": LAG}), "input ports, output ports"),
        (lambda: wired().replace(subsystems={"c": LAG}), "no subsystem 'c'"),
        (lambda: wired().replace(subsystems={"b": LAG}), "must keep its 2 inputs"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(lsmor.InputError, match=message):
        build()


def test_a_wire_takes_a_foreign_system_as_its_gain():
    net = Interconnection.from_ports(
        {"lag": (LAG, "u", "y")},
        inputs="w",
        wires={"lag.u": {"w": lti([3], [1, 2])}},
        outputs={"z": "lag.y"},
    )
    np.testing.assert_allclose(net.transfer(POINTS).ravel(), 3 / (POINTS + 2) / (POINTS + 1))
