"""The moments of one state: their matrices, and the equalities and null vectors that constraints give."""
