import numpy as np
import pytest

import lsmor
from tests.support import dense_transfer, random_system

skrf = pytest.importorskip("skrf")

W = 2 * np.pi * np.geomspace(1e6, 1e10, 9)
# The controlled source makes it non-reciprocal, so that rows and columns cannot be confused.
NETWORK = "t\ng1 n1 0 n0 0 3m\n" + "".join(
    f"r{k} n{k} m{k} {k + 1}\nl{k} m{k} n{k + 1} 1n\nc{k} n{k} 0 1p\nrg{k} n{k + 1} 0 {90 + k}\n"
    for k in range(6)
)


@pytest.mark.parametrize(("ports", "options"), [(1, {}), (2, {}), (3, {"impedance": 0.1}), (5, {})])
def test_scikit_rf_finds_the_impedances_whatever_drove_the_ports(tmp_path, ports, options):
    (tmp_path / "net.cir").write_text(NETWORK)
    nets, path = [f"n{k}" for k in range(ports)], tmp_path / f"rom.s{ports}p"
    Z = dense_transfer(lsmor.load(tmp_path / "net.cir", inputs=nets), 1j * W)
    for inputs in (nets, [f"v({net})" for net in nets], ["v(n0)", *nets[1:]]):
        model = lsmor.load(tmp_path / "net.cir", inputs=inputs)
        lsmor.save(model, path, frequencies=[*W[::-1], W[0]], **options)
        found = skrf.Network(str(path))
        np.testing.assert_allclose(2 * np.pi * found.f, W, rtol=1e-14)
        np.testing.assert_allclose(found.z, Z, atol=1e-10 * np.abs(Z).max())
        assert np.all(found.z0 == options.get("impedance", 50)) and found.port_names == nets


def test_a_capacitor_is_open_at_zero_frequency(tmp_path):
    capacitor = lsmor.System(0.0, 1e12, 1.0, input_names=["iin(温)"], output_names=["v(温)"])
    lsmor.save(capacitor, tmp_path / "c.s1p", frequencies=[0, 2e10])
    assert (tmp_path / "c.s1p").read_text().isascii()
    np.testing.assert_allclose(skrf.Network(str(tmp_path / "c.s1p")).s.ravel(), [1, -1j])


def test_refusals(tmp_path):
    G, path = random_system(0, inputs=2, outputs=2), tmp_path / "rom.s2p"
    with pytest.raises(lsmor.InputError, match="ports of a circuit") as refusal:
        lsmor.save(G, path, frequencies=W)
    names = {"input_names": ["iin(a)", "iin(b)"], "output_names": ["v(a)", "v(b)"]}
    assert all(f"{side}={given}" in str(refusal.value) for side, given in names.items())
    G = G.replace(**names)
    for frequencies in (None, [], [-1], 1j * W, [np.nan], "1GHz", [[1], [2, 3]]):
        with pytest.raises(lsmor.InputError, match="in rad/s"):
            lsmor.save(G, path, frequencies=frequencies)
    with pytest.raises(lsmor.InputError, match=r"End the name in \.s2p"):
        lsmor.save(G, tmp_path / "rom.s4p", frequencies=W)
    with pytest.raises(lsmor.InputError, match="discrete"):
        lsmor.save(G.discretize(0.1), path, frequencies=W)
    assert not any(tmp_path.iterdir())
    lsmor.save(G, path, frequencies=W)
