import sys
from collections import Counter

from benchmarks.campaign import methods, systems, terms

first, count = map(int, sys.argv[1:])
counts = Counter()
for seed in range(first, first + count):
    # Each module chooses its kind of model by a remainder, so they take turns in long runs.
    found = (systems, terms, methods)[seed // 30 % 3].outcome(seed)
    counts[found if found in ("right", "warned", "refused") else "wrong"] += 1
    if found != "right":
        print(seed, found, flush=True)
print(dict(counts))
