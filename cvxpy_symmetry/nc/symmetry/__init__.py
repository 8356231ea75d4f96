"""Symmetry on the letters: finding it before any matrix exists, saying it in words, and its action on the rows."""
