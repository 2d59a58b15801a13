"""The records hold all of their objects, and a result pickles through them."""

import copy
import dataclasses
import multiprocessing
import pickle

import numpy as np
import pytest

import amlmc_cy as am
from amlmc_cy.storage import documents, schema

from ..common import CALL, CUSTOM, GBM, python, walk

assert documents.VERSION  # importing it declares every record


@pytest.mark.parametrize("kind", schema.RECORDS, ids=lambda kind: kind.__name__)
def test_a_record_has_every_field_of_its_class(kind):
    record = schema.RECORDS[kind]
    if not {"of", "restored"} & vars(record).keys():
        assert set(record.__struct_fields__) == {
            field.name for field in dataclasses.fields(kind) if field.init
        }


def run_with_lambdas(custom):
    problem = am.Custom(lambda level, z: walk(level, z), CUSTOM.draws) if custom else None
    return am.estimate(problem or am.Problem(GBM, lambda x: np.maximum(x - 1, 0)), 1e-2, seed=1, threads=1)


def test_a_result_whose_problem_holds_a_lambda_comes_back_from_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        traced, custom = pool.map(run_with_lambdas, [False, True])
    assert (traced, custom) == (run_with_lambdas(False), run_with_lambdas(True)) and traced.problem is None
    assert traced.tighten(2e-3) == run_with_lambdas(False).tighten(2e-3)


@pytest.mark.parametrize("problem", [CALL, am.Custom(walk, 1, exact=True)], ids=["traced", "custom"])
def test_a_problem_that_pickles_stays_with_its_result(problem):
    result = am.estimate(problem, 1e-2, seed=1)
    again = pickle.loads(pickle.dumps(result))
    assert again.problem == result.problem and again.tighten(3e-3) == result.tighten(3e-3)


def test_a_copy_keeps_its_problem():
    assert copy.deepcopy(run_with_lambdas(False)).problem is not None


def test_a_run_without_a_file_imports_no_library_for_files():
    script = """
import sys, amlmc_cy as am
am.estimate(am.Problem(am.GBM(1, 0, 1), am.Call(1)), 0.1)
print([name for name in ("msgspec", "filelock", "pandas") if name in sys.modules])
"""
    assert python("-c", script).stdout == "[]\n"
