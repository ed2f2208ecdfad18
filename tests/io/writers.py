"""A stiffness and a mass as each finite-element program would export them.

Row k belongs to node 10 + k // 3 and direction 1 + k % 3. Each writer returns the stiffness's file.
"""

import struct

import numpy as np
import scipy.io
import scipy.sparse as sp


def banded(n, bands=2):
    """A symmetric K and M. Six digits hold their entries exactly."""
    offsets = list(range(bands))
    upper = sp.diags_array([-125.25 * (k + 1) for k in offsets], offsets=offsets, shape=(n, n))
    K = upper + upper.T + sp.diags_array(4000.5 * bands + np.arange(n) % 7)
    M = sp.diags_array([0.125, 1.5, 0.125], offsets=[-1, 0, 1], shape=(n, n))
    return sp.csc_array(K), sp.csc_array(M)


def triplets(M):
    M = sp.csc_array(M).sorted_indices().tocoo()
    return zip(M.row.tolist(), M.col.tolist(), M.data.tolist(), strict=True)


def columns(M):
    M = sp.csc_array(M).sorted_indices()
    for j in np.flatnonzero(np.diff(M.indptr)).tolist():
        part = slice(*M.indptr[j : j + 2])
        yield j, M.indices[part].tolist(), M.data[part].tolist()


def node(k):
    return 10 + k // 3, 1 + k % 3


def write(path, lines):
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def fortran(values, per_line, format):
    for start in range(0, len(values), per_line):
        yield "".join(format % value for value in values[start : start + per_line])


def abaqus(folder, K, M):
    for name, X in (("job_MASS2.mtx", M), ("job_STIF2.mtx", K)):
        entries = ((node(i), node(j), x) for i, j, x in triplets(sp.tril(X)))
        write(folder / name, (f"{a},{b}, {c},{d}, {x: .15e}" for (a, b), (c, d), x in entries))
    return folder / name


def abaqus_coordinate(folder, K, M):
    for name, X in (("job_MASS1.mtx", M), ("job_STIF1.mtx", K)):
        write(folder / name, (f"{i + 1} {j + 1} {x: .15e}" for i, j, x in triplets(X)))
    return folder / name


def calculix(folder, K, M):
    write(folder / "job.inp", ["*STEP", "*FREQUENCY,SOLVER=MATRIXSTORAGE", "4", "*END STEP"])
    write(folder / "job.dof", ("{}.{}".format(*node(k)) for k in range(K.shape[0])))
    for name, X in (("job.mas", M), ("job.sti", K)):
        write(folder / name, (f"{i + 1} {j + 1} {x: .13e}" for i, j, x in triplets(sp.triu(X))))
    return folder / name


def harwell_boeing(path, X, title="", whole=(16, 5), real=(5, 16), load=()):
    X = sp.csc_array(sp.tril(X))
    index, value = f"%{whole[1]}d", f"%{real[1]}.9E"
    blocks = [
        [*fortran((X.indptr + 1).tolist(), whole[0], index)],
        [*fortran((X.indices + 1).tolist(), whole[0], index)],
        [line.replace("E", "D") for line in fortran(X.data.tolist(), real[0], value)],
        [*fortran(load, real[0], value)],
    ]
    counts = "".join(f"{count:14}" for count in (sum(map(len, blocks)), *map(len, blocks)))
    size = "RSA".ljust(14) + "".join(f"{count:14}" for count in (*X.shape, X.nnz, 0))
    formats = "({}I{})".format(*whole).ljust(16) * 2 + "(1P,{}D{}.9)".format(*real).ljust(20) * 2
    header = [title, counts, size, formats] + [f"F{1:27}{X.shape[0]:14}"] * bool(len(load))
    return write(path, header + [line for block in blocks for line in block])


def collection(folder, K, M):
    harwell_boeing(folder / "bcsstm99.rsa", M, "A MASS", whole=(10, 8))
    return harwell_boeing(folder / "bcsstk99.rsa", K, "A STIFFNESS", whole=(10, 8))


def hbmat(folder, K, M, labels=("UX", "UY", "UZ"), second="Mass", load=()):
    rows = ((k + 1, *node(k)) for k in range(K.shape[0]))
    lines = [f"{k:14}{n:14}    {labels[d - 1]:4}" for k, n, d in rows]
    write(folder / "K.mapping", ["    Matrix Eqn          Node    DOF     ", *lines])
    for name, X, kind in (
        ("C.txt" if second == "Damping" else "M.txt", M, second),
        ("K.txt", K, "Stiffness"),
    ):
        title = f"{kind:>9} matrix from ANSYS FULL file dumped into Harwell-Boeing format"
        harwell_boeing(folder / name, X, title, (1, 14), (1, 25), load)
    return folder / name


def matrix_market(folder, K, M):
    for name, X in (("Mass.mmf", M), ("Stiffness.mmf", K)):
        with (folder / name).open("wb") as file:
            scipy.io.mmwrite(file, sp.tril(X), symmetry="symmetric")
    return folder / name


def dmig_cards(name, X):
    yield f"DMIG    {name:8}{0:8}{6:8}{2:8}{0:8}"
    for j, rows, values in columns(sp.triu(X)):
        yield "DMIG*   {:16}{:16}{:16}".format(name, *node(j))
        for i, x in zip(rows, values, strict=True):
            yield "*       {:16}{:16}{:16.9E}".format(*node(i), x).replace("E", "D")


def dmig(folder, K, M):
    return write(folder / "job.pch", [*dmig_cards("MAAX", M), *dmig_cards("KAAX", K)])


def strings(rows, values):
    starts = [k for k in range(len(rows)) if not k or rows[k] > rows[k - 1] + 1]
    return [(rows[a] + 1, values[a:b]) for a, b in zip(starts, [*starts[1:], None], strict=True)]


def op4_lines(name, X, bigmat=True):
    n = X.shape[0]
    yield f"{X.shape[1]:8}{-n if bigmat else n:8}{6:8}{2:8}{name:8}1P,5E16.9"
    for j, rows, values in columns(X):
        parts = strings(rows, values)
        yield f"{j + 1:8}{0:8}{2 * len(values) + (1 + bigmat) * len(parts):8}"
        for row, part in parts:
            length = 2 * len(part) + 1
            yield f"{length:8}{row:8}" if bigmat else f"{row + 65536 * length:11}"
            yield from fortran(part, 5, "%16.9E")
    yield from (f"{X.shape[1] + 1:8}{1:8}{1:8}", f"{1:16.9E}")


def op4_text(folder, K, M):
    packed = op4_lines("MAA", M, bigmat=M.shape[0] >= 2**16)
    return write(folder / "job.op4", [*op4_lines("KAA", K), *packed])


def op4_binary(folder, K, M, order=">", word="i"):
    size = struct.calcsize(word)

    def record(integers, rest):
        data = struct.pack(order + word * len(integers), *integers) + rest
        file.write((mark := struct.pack(f"{order}i", len(data))) + data + mark)

    with (folder / "job.f11").open("wb") as file:
        for name, X in ((b"KGG", K), (b"MGG", M)):
            record((X.shape[1], -X.shape[0], 6, 2), name.ljust(2 * size))
            for j, rows, values in columns(X):
                body = b"".join(
                    struct.pack(f"{order}2{word}{len(x)}d", 8 * len(x) // size + 1, row, *x)
                    for row, x in strings(rows, values)
                )
                record((j + 1, 0, len(body) // size), body)
            record((X.shape[1] + 1, 1, 8 // size), bytes(8))
    return folder / "job.f11"


def petsc_bytes(X, integer=">i4", scalar=">f8"):
    X = sp.csr_array(X)
    parts = ([1211216, *X.shape, X.nnz], np.diff(X.indptr), X.indices)
    return np.concatenate(parts).astype(integer).tobytes() + X.data.astype(scalar).tobytes()


def petsc(folder, K, M):
    for name, X in (("plate_m", M), ("plate_k", K)):
        (folder / name).write_bytes(petsc_bytes(X))
    return folder / name


def table(folder, K, M):
    for name, X in (("M.csv", M), ("K.csv", K)):
        write(folder / name, (f"{i + 1},{j + 1},{x}" for i, j, x in triplets(X)))
    return folder / name


WITH_NODES = (abaqus, calculix, hbmat, dmig)
TEXT = (*WITH_NODES, abaqus_coordinate, collection, op4_text, matrix_market)
ALL = (*TEXT, op4_binary, petsc, table)
