"""Moments by orbits: from one row for each orbit of words straight to the blocks, with no n x n matrix."""
