import pytest
from hypothesis import HealthCheck, settings

from amlmc_cy.kernels import dispatch

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=dispatch.AVAILABLE)
def isa(request, monkeypatch):
    """Run the test on every instruction set that this CPU has."""
    monkeypatch.setattr(dispatch, "active", request.param)
    return request.param
