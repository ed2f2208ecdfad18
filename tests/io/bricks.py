"""Box meshes for CalculiX, whose node numbers have gaps and are listed out of order."""

import itertools

import numpy as np

CORNERS = [(x, y, z) for z in (0, 2) for x, y in [(0, 0), (2, 0), (2, 2), (0, 2)]]
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6)]
EDGES += [(3, 7)]
MIDDLES = [tuple((np.add(CORNERS[a], CORNERS[b]) // 2).tolist()) for a, b in EDGES]


def box(counts, lengths, kind, keep=lambda i, j, k: True):
    """The lines of the mesh, and the position of each node."""
    offsets = CORNERS + MIDDLES * ("20" in kind)
    cells = [
        [(2 * i + a, 2 * j + b, 2 * k + c) for a, b, c in offsets]
        for i, j, k in itertools.product(*map(range, counts))
        if keep(i, j, k)
    ]
    places = sorted({place for cell in cells for place in cell})
    shuffled = 7 + 3 * np.random.default_rng(0).permutation(len(places))
    numbers = dict(zip(places, shuffled.tolist(), strict=True))
    points = {numbers[p]: np.multiply(p, lengths) / counts / 2 for p in places}
    lines = [
        "*NODE,NSET=ALL",
        *("{},{:.12g},{:.12g},{:.12g}".format(n, *x) for n, x in points.items()),
    ]
    lines.append(f"*ELEMENT,TYPE={kind},ELSET=PART")
    for number, cell in enumerate(cells, 1):
        words = [str(number), *(str(numbers[place]) for place in cell)]
        lines.append(",\n".join(",".join(part) for part in (words[:16], words[16:]) if part))
    return "\n".join(lines) + "\n", points


def node_set(name, points, where):
    return f"*NSET,NSET={name}\n" + "".join(f"{n}\n" for n, x in points.items() if where(*x))


def all_printed(path):
    """The times of a .dat file, and for each the values by node."""
    times, tables = [], []
    for words in map(str.split, path.read_text().splitlines()):
        if "time" in words:
            times.append(float(words[-1]))
            tables.append({})
        elif tables and words and words[0].isdecimal():
            tables[-1][int(words[0])] = [float(word) for word in words[1:] if word != "L"]
    return np.array(times), tables
