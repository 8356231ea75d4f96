"""From the duals of a relaxation to an exact proof. Nothing here needs trust, but the writing of the problem."""
