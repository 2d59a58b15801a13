from ..common import python


def test_a_small_openmp_stack_is_no_crash():
    script = (
        "import os, amlmc_cy as am\n"
        "problem = am.Problem(am.CIR(1, 0.5, 1, 0.4), am.Call(1), scheme='exact')\n"
        "am.estimate(problem, 3e-4, threads=3, approximation=am.Exact(), precision='float64')\n"
        "print(os.environ['OMP_STACKSIZE'])"
    )
    done = python("-c", script, OMP_STACKSIZE="32K")
    assert (done.returncode, done.stdout.strip()) == (0, "32K")
