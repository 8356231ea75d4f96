"""Many words at once, as integer arrays: their normal forms, products and adjoints. Nothing here knows CVXPY."""
