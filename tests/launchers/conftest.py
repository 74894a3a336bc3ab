import pytest

from support.agents import agents_going_first


@pytest.fixture(scope="session", autouse=True)
def _rays_agents_go_first():
    with agents_going_first():
        yield
