"""Moment matrices in projectors, whose relabellings are orthogonal only in the basis of mean-zero letters."""
