"""What symmetry="auto" costs and gains in `solve`, against no symmetry and against a declared group."""

import math
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.solves import declared
from tests import models

sys.path.append(str(Path(models.__file__).parent))  # the scripts import their neighbour by its bare name
from tests import scripts

_REPEATS, _SECONDS_TO_REPEAT = 5, 1.0
_I3322 = {3: 0.25087556, 4: 0.25087538, 5: 0.25087538}

Builder = Callable[[], Any]

AGAINST_NONE: dict[str, Builder] = {
    "CHSH in projectors": partial(scripts.collins_gisin, scripts.CHSH, 2, 1, 0.5**0.5 - 0.5, "equalities"),
    "I3322 in projectors, level 2, shuffled": partial(
        scripts.collins_gisin, scripts.I3322, 2, 2, 0.25093972, "equalities", shuffle=True
    ),
    "I3322 in projectors, level 3": partial(scripts.collins_gisin, scripts.I3322, 2, 3, _I3322[3]),
    "I2233 in projectors, level 2": partial(scripts.collins_gisin, scripts.I2233, 3, 2, 0.30495141),
    "I2233 in projectors, level 3": partial(scripts.collins_gisin, scripts.I2233, 3, 3, 0.30495141),
    "one node of an entropy bound": partial(scripts.entropy_node, 0.45284637, -0.8801655),
    "joint measurability, four qutrit bases": partial(scripts.joint_measurability, 3, 4, (1 + 3 * math.sqrt(5)) / 16),
    "steering, three qutrit bases": partial(scripts.steering_robustness, 3, 3, 0.403733),
    "7 phase shifts": partial(scripts.phase_discrimination, 7),
    "23 phase shifts": partial(scripts.phase_discrimination, 23),
    "Heisenberg ring of 10 spins": partial(scripts.heisenberg_ring, 10, -4.518159),
    "cloning(3, 3)": partial(models.cloning, 3, 3),
    "cloning(3, 4)": partial(models.cloning, 3, 4),
    "Latin square of order 9": partial(scripts.latin_square_graph, 9),
    "21-cycle in a random basis": partial(scripts.rotated_cycle, 21),
    "odd_cycle(5)": partial(models.odd_cycle, 5),
    "kneser(7, 3)": partial(models.kneser, 7, 3),
    "kneser(9, 4)": partial(models.kneser, 9, 4),
    "binary_code(6, 3)": partial(models.binary_code, 6, 3, 8),
    "i3322(3)": partial(models.i3322, 3),
    "ppt_singlet_fraction(5)": partial(models.ppt_singlet_fraction, 5),
    "discrimination(5)": partial(models.discrimination, 5),
}
LEVELS = {f"I3322, level {level}": level for level in _I3322}
SLOW = {"Heisenberg ring of 10 spins", "I2233 in projectors, level 3", "I3322, level 5"}


def run_automatic(name: str, side: str) -> dict[str, Any]:
    """The side is "auto", "none" or "declared". The solvers are loaded first, and a short solve is repeated."""
    for solver in ("CLARABEL", "QICS"):
        models.odd_cycle(5).problem.solve(solver, symmetry="auto", detection_seconds=1)
    times: list[float] = []
    while len(times) < _REPEATS and min(times, default=0) < _SECONDS_TO_REPEAT:
        model = _builder(name, side)()
        symmetry = declared(model) if side == "declared" else {"auto": "auto", "none": None}[side]
        start = time.perf_counter()
        value = model.problem.solve(method="symmetry", symmetry=symmetry)
        times.append(time.perf_counter() - start)
    return {"seconds": statistics.median(times), "value": value, "optimum": model.optimum}


def _builder(name: str, side: str) -> Builder:
    if name not in LEVELS:
        return AGAINST_NONE[name]
    level = LEVELS[name]
    if side == "declared":
        return partial(models.i3322, level)
    return partial(scripts.collins_gisin, scripts.I3322, 2, level, _I3322[level])
