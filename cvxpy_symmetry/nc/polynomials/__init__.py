"""Operators and their polynomials, as users write them."""
