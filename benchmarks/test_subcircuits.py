"""The transient of a power grid in ngspice, as a netlist and as its reduced subcircuit.

Times are the processor time of ngspice. LSMOR_SUBCIRCUIT_SIDE sets the nodes along each side.
"""

import os
import resource

import numpy as np
import pytest

import lsmor
from tests.io.spice.simulator import needs_ngspice, run

SIDE = int(os.environ.get("LSMOR_SUBCIRCUIT_SIDE", "100"))
PORTS, RTOL = 8, 1e-3


def grid():
    """A resistive mesh with capacitors, whose corners reach ground through bond wires."""
    rng = np.random.default_rng(0)
    for i, j in np.ndindex(SIDE, SIDE):
        yield f"c{i}_{j} n{i}_{j} 0 {rng.uniform(0.5, 1.5) * 1e-9 / SIDE**2:.6e}"
        for label, a, b in (("x", i + 1, j), ("y", i, j + 1)):
            if max(a, b) < SIDE:
                yield f"r{label}{i}_{j} n{i}_{j} n{a}_{b} {rng.uniform(0.05, 0.15):.6f}"
    for k, (i, j) in enumerate((SIDE - 1) * np.array([*np.ndindex(2, 2)])):
        yield f"rw{k} n{i}_{j} w{k} 0.05\nlw{k} w{k} 0 {0.5 + 0.1 * k:.1f}n"


def timed(folder, deck, probes):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    times, voltages = run(folder, deck, "tran 10p 5n", probes, timeout=3600)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, times, voltages


@needs_ngspice
def test_transient_of_a_power_grid(benchmark, tmp_path):
    places = np.random.default_rng(1).choice(SIDE**2, PORTS, replace=False)
    nets, netlist = [f"n{k // SIDE}_{k % SIDE}" for k in places], "\n".join(grid())
    (tmp_path / "grid.cir").write_text(f"grid\n{netlist}\n")
    rom = lsmor.reduce(lsmor.load(tmp_path / "grid.cir", inputs=nets), rtol=RTOL).rom
    lsmor.save(rom, tmp_path / "rom.cir")
    pulses = (f"i{k} {net} 0 pulse(0 .1 {k + 1}00p 100p 100p 1n)" for k, net in enumerate(nets))
    loads, probes = "\n".join(pulses), [f"v({net})" for net in nets]
    reduced = f".include rom.cir\nx1 {' '.join(nets)} rom\n{loads}"
    fast, at, found = benchmark.pedantic(timed, (tmp_path, reduced, probes), rounds=1)
    slow, times, expected = timed(tmp_path, f"{netlist}\n{loads}", probes)
    found = np.transpose([np.interp(times, at, column) for column in found.T])
    lines = len((tmp_path / "rom.cir").read_text().splitlines())
    benchmark.extra_info.update(
        order=rom.order,
        lines=lines,
        netlist_seconds=slow,
        subcircuit_seconds=fast,
        speedup=slow / fast,
        error=np.abs(found - expected).max() / np.abs(expected).max(),
    )
    assert lines <= 2 * rom.order * PORTS + 5 * rom.order + 3 * PORTS**2
    assert found == pytest.approx(expected, abs=2 * RTOL * np.abs(expected).max())
    assert SIDE < 100 or slow >= 20 * fast
