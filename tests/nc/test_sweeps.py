"""Sweeps over parameters: here, on threads, in other processes and on a Dask cluster."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from nc.problems import chsh, two_parties

from cvxpy_symmetry import nc
from cvxpy_symmetry.nc import relaxation as module


def guessing():
    (A, B), psi, score = two_parties(), nc.State(), cp.Parameter(nonneg=True, name="score")
    observed = psi(chsh(A, B)) >= score
    return nc.relax(cp.Maximize(psi(A[0][0])), [observed], level=2), score, observed, psi(chsh(A, B))


def check_sweep(**options):
    relaxation, score, observed, value = guessing()
    with pytest.warns(UserWarning, match="1 of 5 solves failed"):
        sweep = relaxation.sweep({score: [2.2, 2.5, -1, 2.7, 3]}, observe=[value, observed], **options)
    assert sweep.statuses == ["optimal", "optimal", None, "optimal", "infeasible"]
    assert list(sweep.failures) == [2] and "nonnegative" in str(sweep.failures[2])
    assert sweep.values[2::2] == [None, -math.inf]
    for index, x in (0, 2.2), (1, 2.5), (3, 2.7):
        root = math.sqrt(2 - x**2 / 4)
        assert sweep.values[index] == pytest.approx((1 + root) / 2, abs=1e-6)
        assert sweep.observed[index] == pytest.approx([x, x / 8 / root], abs=1e-3)
    assert score.value is relaxation.status is value.value is None


def test_here_with_one_search(monkeypatch):
    searches, find_group = [], module.find_group
    monkeypatch.setattr(module, "find_group", lambda *arguments: searches.append(1) or find_group(*arguments))
    check_sweep()
    assert len(searches) == 1


def test_on_threads():
    with ThreadPoolExecutor(2) as executor:
        check_sweep(executor=executor)
        check_sweep(executor=executor, time_limit=1000)


def highest_new_id():
    return cp.Variable().id


def test_in_a_fresh_process_whose_ids_start_anew():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        before = highest_new_id()
        check_sweep(executor=executor)
        assert executor.submit(eval, "__import__('cvxpy').Variable().id").result() > before


def test_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    # With no dashboard, Dask still serves HTTP, and on every interface unless it is given an address.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
        check_sweep(executor=client.get_executor())


def test_a_list_of_points_and_a_parameter_that_stays():
    (A, B), psi, tilt, scale = two_parties(), nc.State(), cp.Parameter(), cp.Parameter(value=2.0)
    relaxation = nc.relax(cp.Maximize(scale * psi(chsh(A, B)) + tilt * psi(A[0][0] - A[0][1])), level="1+AB")
    sweep = relaxation.sweep([{tilt: 1.0}, {tilt: 1.0, scale: 1.0}, {tilt: 2.0}])
    assert sweep.values == pytest.approx(np.sqrt([34, 10, 40]), abs=1e-6)


def test_inaccurate_solves_are_counted():
    relaxation, score, *_ = guessing()
    with pytest.warns(UserWarning) as caught:
        relaxation.sweep({score: [2.5, 2.6]}, solver="CLARABEL", max_iter=2)
    assert "2 of 2 solves may be inaccurate" in str(caught[-1].message)


def test_mistakes():
    relaxation, score, *_ = guessing()
    for values, options, message in (
        ({score: 2.5}, {}, "list of its values"),
        ({"score": [2.5]}, {}, "no parameter of this relaxation"),
        ([2.5], {}, "a list with a dictionary"),
        ([{score: 2.5}, {}], {}, "score has no value"),
        ({score: [2.5]}, {"observe": ["A0"]}, "observe lists"),
        ({score: [2.5]}, {"observe": [score >= 0]}, "no part of this relaxation"),
        ({score: [2.5]}, {"observe": [nc.State()(1)]}, "no part of this relaxation"),
        ({score: [2.5]}, {"executor": 4}, "get_executor"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            relaxation.sweep(values, **options)
