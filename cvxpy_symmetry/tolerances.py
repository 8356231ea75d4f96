"""Every numerical threshold. Each is relative to the data it is compared with; docs/accuracy.md derives them."""

import sys

EPSILON = sys.float_info.epsilon

# Rounding

# The error of a few dozen operations. A number this far below those beside it is a zero, such as cos(pi / 2).
ROUNDING = 64 * EPSILON
# A sum this far below its terms is only their rounding error, which is EPSILON sqrt(N) for N up to 65,536 terms.
CANCELLATION = 256 * EPSILON
# A pivot that shrinks this much is lost. Data that is kept to eight digits is right to this.
HALF_DIGITS = EPSILON**0.5
# Singular values below this fraction of the largest are zero when read from a Gram matrix: about 100 HALF_DIGITS.
GRAM_RANK = 1e-6
# Iterations stop here, a few roundings short of what they can attain.
ITERATIVE_RESIDUAL = 1e-15

# Larger data is refused. Norms square it and solvers multiply these again, and floating point ends at 1e308.
LARGEST_NUMBER = 1e100

# The proof and the presolve

# Data that is not invariant to rounding error may be off by this. In a row of 10^6 terms, rounding stays 100 times
# below it, and a change of 10^-6 in one term is 100 times above it.
INVARIANCE = 1e-11
# Where a decomposition's measured error is larger, the proof accepts this multiple of that error.
ERROR_MARGIN = 4.0
# A linear row that cancels to this fraction of its terms is no constraint. No solver would see the remainder, whereas
# eliminating with it would turn the data's last digits into one.
IMPLIED_EQUALITY = 1e-9
# The rounding error of a term larger than this excuses nothing in the terms of other variables.
BIG_M = 1e3
# Numbers within so many binary digits of 1 are left in the units in which they were typed.
ORDINARY_BITS = 20
# Eliminating a variable may rescale another by this much at most, or the equality is left to the solver.
ELIMINATION_GROWTH = 1e6
# Detection counts two coefficients as equal if they are this close: room for thousands of roundings. No set of equal
# ones is wider than the second number, so that a change of 1e-9 always shows.
SAME_COEFFICIENT, WIDEST_COEFFICIENT_CLASS = 2e-12, 2e-10
# The closure counts two eigenvalues of an element of size about 1 as equal if they are this close.
SAME_EIGENVALUE = 10 * INVARIANCE
# No larger probability is taken for zero. That moves a value by its square root at most.
ZERO_PROBABILITY = 1e-12
# Beyond these multiples of <1>, a moment magnifies a solver's tolerance so much that the user is warned. The second
# holds where relations tie the high moments to the objective.
LARGE_MOMENT, LARGE_TIED_MOMENT = 1e6, 1e3
# Multiples of a relation count as repeats if random ratios agree to so many digits. A miss only costs an equality.
SIGNATURE_DIGITS = 9
# A report names a symmetry that no number misses by more than this: errors of 1e-2 in probabilities, added up.
NEAR_SYMMETRY = 0.2

# Solvers

# What the automatic choice asks: a digit beyond an interior-point solver's default, and as much as SCS attains on
# degenerate programs. No residual is measured against a size below the second, so that rounding error passes.
INTERIOR_POINT_TARGET, FIRST_ORDER_TARGET = 1e-9, 1e-7
# What is asked for an entropy: as much as QICS mostly attains.
ENTROPY_TARGET = 1e-10
# The default tolerances of Clarabel and QICS, and CVXPY's for SCS and OSQP, which stands for all other solvers.
INTERIOR_POINT_DEFAULT, FIRST_ORDER_DEFAULT = 1e-8, 1e-5
# The measured error up to which the automatic choice calls an answer optimal: the loosest target, and a digit more.
ACCEPTED_SOLVE_ERROR = 10 * FIRST_ORDER_TARGET
# Up to this error a solver stalled on a program without interior, where a far slower one would do no better.
STALLED_SOLVE_ERROR = 100 * ACCEPTED_SOLVE_ERROR
# A solution file that misses a problem's linear equations by more belongs to another. SDPA prints four digits.
FOREIGN_SOLUTION = 1e-2
# An answer keeps its status up to this multiple of the error that the solver was asked for, or could see.
TOLERANCE_MARGIN = 1e3

# Strategies

# Samples span a direction if its singular value is this fraction of the largest. A direction too many only loosens a
# bound, and so does leaving out a vector on which their mean is below the second number. The third is their noise.
SAMPLED_RANK, SAMPLED_RANGE, ROUNDING_OF_SAMPLES = 1e-11, 1e-8, 1e-13
# A solver's error of 1e-9 leaves eigenvalues up to its square root. A gap of about this ratio parts them from a rank.
RANK_GAP = 1e-4
# Operators that are read from a moment matrix may miss their rules by this, which is the root of such an eigenvalue.
FLAT_MATRIX = 1e-3
# A strategy attains a bound if it is this close, relative to the coefficients.
ATTAINED = 1e-6

# Rigorous bounds and exact files

# Added for results that underflow: its square is still a normal number, so it covers norms too.
UNDERFLOW = 1e-140
# Duals move this far inside a curved cone, which covers a rounding of the cone's exponents times any logarithm.
CONE_MARGIN = 1e-12
# The multipliers of a certificate move this far into their cones, or further until an exact correction stays inside.
CERTIFICATE_MARGINS = 1e-13, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2
# A certified bound that is further than this from the value of an accurate solve draws a warning.
WEAK_CERTIFICATE = 1e-3
# A float stands for a fraction with at most this denominator if it is that fraction to rounding. Two such fractions
# differ by 10^-12 or more, so the choice is unambiguous.
SIMPLE_DENOMINATOR = 10**6

# Groups and decompositions

# The largest defect per entry that counts as noise: entries off by 1e-7 move those of g g^dagger by a few times that.
IMAGE_NOISE = 1e-6
# By how much the error of one image grows in a word of up to a few hundred letters.
WORD_GROWTH = 100
# So a true relation, or a sum of typed probabilities, is off by this at most. A false one is off by about 1.
RELATION_DEFECT = WORD_GROWTH * IMAGE_NOISE
# Eigenvectors across a gap g are off by EPSILON / g, so a spectrum is first cut only at gaps this wide.
COMFORTABLE_GAP = 1 / 256
# Polishing corrects a basis across the gaps this wide of a unit sample, so it magnifies noise at most 2.5 times.
POLISHING_GAP = 0.2
# A link or a unit that a decomposition relies on exceeds its measured error by this factor, or it may be error itself.
SIGNAL_MARGIN = 30.0


def decomposition_zero(size: int, noise: float) -> float:
    """Below this, an entry or a gap of a unit sample is zero; above it, a decomposition's error is refused.

    A sample is off by size * EPSILON + noise, and two rounds of splitting magnify that by up to 1e4. The square root
    lies halfway, in digits, between that inexactness and a true entry. docs/decomposition.md derives both.
    """
    inexactness = max(size, 16) * EPSILON + noise
    return min(1e4 * inexactness, inexactness**0.5)


def decomposition_target(size: int, noise: float) -> float:
    """The error of a decomposition whose gaps were not unlucky. A larger one is polished."""
    return 8 * max(size, 128) * EPSILON + 2 * noise
