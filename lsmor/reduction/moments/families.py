"""Moments from Sylvester equations, the families (7) and (8), and their block forms."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.errors import InputError, SingularError
from lsmor.linalg.checks import as_choice, as_count
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, dense
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy, SolverOption
from lsmor.reduction.moments.gains import MatchingFamily
from lsmor.reduction.moments.generator import Generator, as_generator, joined
from lsmor.reduction.moments.result import MomentMatch, checked_match
from lsmor.reduction.result import keeps_port_names
from lsmor.systems.system import System, as_system

# The coupling conditions hold if their terms cancel to this share, which allows for the solves.
_CANCELLED = 1e-11
_COUPLED = (
    "The coupling conditions of the block form do not hold, so the moments are those of the "
    "whole model and not of each block alone."
)


def evaluate(
    system: System, points: Any, *, side: str = "right", solver: SolverOption = "auto"
) -> Array:
    """The moments of a model at some points, from a Sylvester equation.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not. E may be singular.
    points
        A `Generator`, or a list of finite points as for `Generator.at`. Each distinct point or
        conjugate pair costs one factorisation.
    side
        "right" for C Π + D L, where A Π + B L = E Π S. "left" for Υ B + R D, where
        Q Υ E = Υ A + R C.
    solver
        As in `balanced_truncation`.

    Returns
    -------
    ndarray
        Real. For a list of points, the blocks (−1)ᵏ G⁽ᵏ⁾(s) / k! side by side, or stacked on the
        left side. Repeats of a point follow its first place in the list. A complex point gives a
        real and then an imaginary part, both at the one of its conjugate pair with Im s > 0.

    Raises
    ------
    SingularError
        If a point is a pole.

    References
    ----------
    Ionescu and Zhong, "On model reduction of coupled systems", (3) and (4).

    Examples
    --------
    The value and the negated slope of 1 / (s + 1) at s = 1:

    >>> evaluate(System(-1, 1, 1), [1, 1])
    array([[0.5 , 0.25]])
    """
    policy = Policy.of(solver)
    system = _facing(system, side)
    generator = as_generator(points, system.inputs, side)
    moments = system.D @ generator.L
    if system.order:
        pencil = system._pencil(policy)
        moments = moments + system.C @ generator.response(pencil, system.B @ generator.L)
    return np.asarray(moments if side == "right" else moments.T)


@keeps_port_names
def match(
    system: System,
    points: Any,
    *,
    side: str = "right",
    gain: Any = None,
    poles: Any = None,
    solver: SolverOption = "auto",
) -> MomentMatch:
    """A model with the moments of ``system``, from the family that a free gain spans.

    The coordinates grow ill-conditioned beyond about ten points. For accuracy at a high order, use
    `rational_krylov`.

    Parameters
    ----------
    system, points
        As in `evaluate`.
    side
        "right" for the family (S − G L, G, C Π, D), or "left" for (Q − R H, Υ B, H, D).
    gain
        G, of size order × inputs, or H, of size outputs × order. Almost every one matches.
    poles
        Instead of the gain, the poles that it shall place. They may repeat, and a complex one
        brings its conjugate. With neither, the model is a stable one: the Galerkin projection with
        any unstable poles mirrored, or failing that, the one with a Kalman filter's gain.
    solver
        As in `balanced_truncation`.

    Returns
    -------
    MomentMatch
        There is no error bound.

    Raises
    ------
    SingularError
        If a point is a pole of the model.
    InputError
        If a point is a pole of the result, or the pair (L, S) is not observable.

    Warns
    -----
    LsmorWarning
        If the result is unstable or larger than the model, or its poles are placed only roughly. If
        its ``mismatch`` is above 1e-8; ``converged`` is then False.

    References
    ----------
    Ionescu and Zhong, "On model reduction of coupled systems", (7) and (8).

    Examples
    --------
    >>> rom = match(System.from_tf([1], [1, 3, 2]), [0], poles=[-3]).rom
    >>> rom.A, rom.transfer(0).real
    (array([[-3.]]), array([[0.5]]))
    """
    policy = Policy.of(solver)
    system = as_system(system)
    return _match(_facing(system, side), [system.order], [points], side, gain, poles, policy)


@keeps_port_names
def match_blocks(
    system: System,
    blocks: Sequence[int],
    points: Sequence[Any],
    *,
    side: str = "right",
    gain: Any = None,
    poles: Any = None,
    solver: SolverOption = "auto",
) -> MomentMatch:
    """`match` for a model whose states come in blocks, each with its own points.

    The blocks of the result are Fᵢⱼ = δᵢⱼ Sᵢ − Gᵢ Lⱼ, or δᵢⱼ Qᵢ − Rᵢ Hⱼ on the left side. (The
    paper swaps i and j.)

    Parameters
    ----------
    system
        As in `evaluate`.
    blocks
        The sizes of consecutive blocks of states.
    points
        A list of points or a `Generator` for each block. Blocks that share a point need independent
        directions.
    side, gain, poles, solver
        As in `match`.

    Returns
    -------
    MomentMatch
        Its ``orders`` are the sizes of the reduced blocks.

    Raises
    ------
    InputError
        If the blocks do not add up to the order, or as in `match`.

    Notes
    -----
    The paper also asks for Aᵢⱼ Πⱼ + Bᵢ Lⱼ = 0 between blocks, which general coupling does not
    satisfy, so this is tested. If it holds, reduced block i stands for block i of the model, and
    the Galerkin gain keeps the zero blocks of A and B; to mirror or place poles may fill them. If
    not, a note says so, and the result has the moments of the whole model.

    To keep the zero blocks under any coupling, use `rational_krylov` with ``blocks``.

    References
    ----------
    Ionescu and Zhong, "On model reduction of coupled systems", (11) to (15).

    Examples
    --------
    >>> pair = System(np.diag([-1, -2, -3, -4]), [[1, 0], [1, 0], [0, 1], [0, 1]], np.ones(4))
    >>> rom = match_blocks(pair, [2, 2], [Generator.at([0], direction=v) for v in np.eye(2)]).rom
    >>> int(np.count_nonzero(rom.A)), np.allclose(rom.transfer(0), pair.transfer(0))
    (2, True)
    """
    policy = Policy.of(solver)
    system = _facing(system, side)
    if not all(isinstance(value, Sequence | np.ndarray) for value in (blocks, points)):
        raise InputError("blocks and points must be lists with one entry for each block.")
    sizes = [as_count(size, "Each entry of blocks", least=1) for size in blocks]
    if sum(sizes) != system.order:
        raise InputError(f"blocks add up to {sum(sizes)}, but the model has {system.order} states.")
    if len(points) != len(sizes):
        raise InputError(f"points needs one entry for each of the {len(sizes)} blocks.")
    return _match(system, sizes, points, side, gain, poles, policy)


def _facing(system: System, side: str) -> System:
    """The system whose right side is the wanted one."""
    system = as_system(system)
    return system if as_choice(side, "side", ("right", "left")) == "right" else system.T


def _match(
    system: System,
    sizes: list[int],
    points: Sequence[Any],
    side: str,
    gain: Any,
    poles: Any,
    policy: Policy,
) -> MomentMatch:
    if not system.order:
        raise InputError("The model has no states to reduce.")
    parts = [as_generator(entry, system.inputs, side) for entry in points]
    generator, pencil = joined(parts), system._pencil(policy)
    bases = _block_responses(system, pencil, sizes, parts, policy) if len(sizes) > 1 else []
    notes = (_COUPLED,) if len(sizes) > 1 and not bases else ()
    bases = bases or [generator.response(pencil, system.B @ generator.L)]
    pencil.release()
    Pi, W = la.block_diag(*bases), la.block_diag(*(np.linalg.qr(basis)[0] for basis in bases))
    family = MatchingFamily(generator, pencil, system.B, Pi, W, dense(system.C @ Pi), system.dt)
    G = family.choose(gain, poles, side)
    rom = family.member(G).replace(D=system.D)
    verdict = checked_match(_facing(rom, side), system.order, family.mismatch(G))
    verdict["notes"] += notes
    return MomentMatch(
        **verdict,
        generator=generator,
        gain=G if side == "right" else G.T,
        orders=tuple(part.order for part in parts),
        stats=pencil.work.summary(),
    )


def _block_responses(
    system: System, pencil: Pencil, sizes: list[int], parts: list[Generator], policy: Policy
) -> list[Array]:
    """The Πᵢ of (11a) if they satisfy (11b) too, and otherwise none."""
    responses = []
    for (start, stop), part in zip(pairwise(np.cumsum([0, *sizes])), parts, strict=True):
        rows = slice(start, stop)
        A, E = (_diagonal_block(M, rows) for M in (system.A, system.E))
        drive, Pi = dense(system.B @ part.L), np.zeros((system.order, part.order))
        try:
            Pi[rows] = part.response(make_pencil(A, E, policy, pencil.work), drive[rows])
        except SingularError:
            return []
        terms = np.array([pencil.apply_A(Pi), drive, -pencil.apply_E(Pi @ part.S)])
        terms[:, rows] = 0
        if np.any(np.abs(terms.sum(axis=0)) > _CANCELLED * np.abs(terms).sum(axis=0)):
            return []
        responses.append(Pi[rows])
    return responses


def _diagonal_block(M: Matrix | None, rows: slice) -> Matrix | None:
    if isinstance(M, SparsePlusLowRank):
        return SparsePlusLowRank(M.sparse[rows, rows], M.left[rows], M.right[rows])
    return None if M is None else M[rows, rows]
