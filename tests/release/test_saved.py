"""What earlier releases wrote goes on opening, and going on from it ends in a right answer."""

import json
import pickle
import shutil

import numpy as np
import pytest
from matplotlib import pyplot

import amlmc_cy as am

from .samples import DATA, PICKLED, SAMPLES

# Other kernels may have to start afresh, and say so. A ConvergenceWarning is still an error.
pytestmark = pytest.mark.filterwarnings("ignore:.*afresh")
files = pytest.mark.parametrize("path", sorted(DATA.glob("format-*-*.json")), ids=lambda path: path.stem)


def sample_of(path):
    sample = SAMPLES[path.stem.split("-")[2]]
    return sample, max(sample.eps / 2, 5e-4)


def holds(whole, part):
    """Whether `whole` has all that `part` has. A later release may add keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def check(result, sample, eps, saved):
    assert result.converged and np.shape(result.value) == np.shape(sample.truth)
    assert result.seed == sample.options["seed"] and np.all(np.hypot(result.std_error, result.bias) <= eps)
    assert np.nanmax(np.abs(result.value - np.array(sample.truth))) < 4 * eps
    assert np.all(np.abs(result.value - saved.value) < 4 * (eps + np.hypot(saved.std_error, saved.bias)))


@files
def test_a_file_opens_whole(path, tmp_path):
    loaded, written = am.load(path), json.loads(path.read_text())["result"]
    assert holds(loaded.to_dict(), written) and loaded.converged == ("unfinished" not in path.name)
    assert all(note[:40] in " ".join(str(loaded).split()) for note in written["notes"])
    assert "<table" in loaded._repr_html_() and loaded.plot().axes
    pyplot.close()
    loaded.save(tmp_path / "again.json")
    assert am.load(tmp_path / "again.json").to_dict() == loaded.to_dict()


@files
def test_a_file_can_be_tightened(path):
    (sample, eps), saved = sample_of(path), am.load(path)
    if isinstance(sample.problem, am.Custom):
        with pytest.raises(ValueError, match="checkpoint"):
            saved.tighten(eps)
    else:
        check(saved.tighten(eps, threads=1), sample, eps, saved)


@files
@pytest.mark.parametrize("spelt_out", [False, True])
def test_a_file_serves_as_a_checkpoint(path, spelt_out, tmp_path):
    sample, eps = sample_of(path)
    defaults = {"approximation": am.Dyadic(), "precision": "auto", "uniforms": "independent"}
    if spelt_out and not path.name.startswith("format-1-"):
        defaults = {"precision": "auto"}
    options = (defaults if spelt_out else {}) | sample.options | {"seed": None, "threads": 1}
    copy = shutil.copy(path, tmp_path)
    result = am.estimate(sample.problem, eps, checkpoint=copy, **options)
    check(result, sample, eps, am.load(path))
    assert am.load(copy) == result


@pytest.mark.parametrize("path", sorted(DATA.glob("approximations-*.pickle")), ids=lambda path: path.stem)
def test_pickled_approximations(path):
    loaded, u = pickle.loads(path.read_bytes()), np.linspace(0.01, 0.99, 50)
    assert loaded == PICKLED and list(map(hash, loaded)) == list(map(hash, PICKLED))
    for old, new in zip(loaded, PICKLED):
        parameter = [7.5] if isinstance(new, am.NoncentralChi2 | am.Poisson) else []
        assert np.array_equal(old(u, *parameter), new(u, *parameter))
