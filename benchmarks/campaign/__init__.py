"""Random models, and every claim about their reductions against refined direct solves.

``python -m benchmarks.campaign FIRST COUNT`` runs these seeds, and counts the outcomes.
"""
