import warnings

import pytest


@pytest.fixture(autouse=True)
def no_false_symmetry():
    """The search on letters must never propose what the proof refuses."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*did not pass the proof")
        yield
