"""The heading of a relaxation's report: its size, and the symmetry of its operators."""

from collections.abc import Iterator, Sequence

from cvxpy_symmetry.nc.presentation import Presentation
from cvxpy_symmetry.nc.routes import Routes
from cvxpy_symmetry.nc.symmetry.automorphism import LetterGroup
from cvxpy_symmetry.nc.symmetry.description import Describer, abridged, phase_lines
from cvxpy_symmetry.nc.symmetry.frame import Frame
from cvxpy_symmetry.nc.symmetry.given import Given
from cvxpy_symmetry.nc.symmetry.search import Relabelled

_MOST_LINES = 12


def size_line(routes: Routes) -> str:
    """The line with the level and the numbers of words and moments, as far as these have been built."""
    model, is_whole = routes.model, routes.has_whole and not routes.blocks
    word_count = len(routes.kept_rows() if is_whole else model.presentation.rows)
    noun = "word" if word_count == 1 else "words"
    line = f"Relaxation with {model.level}: {word_count:,} {noun}"
    if left_out := len(model.presentation.rows) - word_count:
        line += f" ({left_out:,} left out for null vectors)"
    unknowns = "real moments" if model.is_real else "real and imaginary parts of moments"
    if routes.blocks:
        line += f", {routes.blocks.moments.count:,} orbits of {unknowns}"
    elif is_whole:
        line += f", {routes.whole().model.variable.size:,} {unknowns}"
    if len(model.states) > 1:
        line += f" of {len(model.states)} states"
    return line


def symmetry_lines(group: LetterGroup, given: Sequence[Given], frame: Frame, presentation: Presentation) -> list[str]:
    """A title, and under it an indented line for each of the first generators."""
    if group.found:
        title, *lines = _search_result(group, group.found, frame, presentation)
    else:
        title = "as given" if group.generators else "none used"
        lines = [str(each) for each in given]
    return [f"Symmetry of the operators: {title}", *(f"  {line}" for line in abridged(lines, _MOST_LINES))]


def _search_result(group: LetterGroup, found: Relabelled, frame: Frame, presentation: Presentation) -> Iterator[str]:
    """The title, the phases, the generators, and last the measurements whose outcomes were not searched."""
    phases = list(phase_lines(group.phases, presentation.letters))
    kinds = []
    if group.generators:
        kinds.append(f"a group of order {group.order:,}")
    if phases:
        kinds.append("phases")
    title = ", and ".join(kinds) or "none found"
    if group.whole:
        title += f"; the words of this level allow no more of the {group.whole.order:,}"
    if not found.complete:
        title += "; the search was cut short, so there may be more"
    yield title
    yield from phases
    yield from Describer(frame, presentation.letters).lines(found)
    if names := presentation.not_relabelled:
        yield (
            f"The outcomes of {', '.join(names)} are not relabelled. For that, the level must have each of their "
            "words with every outcome, and without the measurement."
        )
