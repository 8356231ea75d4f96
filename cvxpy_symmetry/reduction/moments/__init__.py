"""Centring: moment matrices in projectors, rewritten in operators of mean zero, where relabellings are orthogonal.

A *letter* is a projector of one measurement, and a *word* is a product of letters, perhaps times other operators. The
*mean* here is that over uniformly random outcomes, so a projector P with two outcomes becomes 2 P - 1.

`centring.py` is the whole step. It reads the words of the rows (`recognition.py`), multiplies out the new words to get
a triangular T (`rows.py`), and replaces S by T S T^T (`congruence.py`, `variables.py`). Where relabellings are still no
signed permutations, `outcomes.py` builds a larger program for the search.
"""
