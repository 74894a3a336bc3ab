import pytest

from mbotune.studies.dashboard import stored_view


@pytest.fixture(autouse=True)
def no_dashboard_figures(monkeypatch):
    """They take much of a small study's time, and tests/studies looks at them."""
    monkeypatch.setattr(stored_view, "dashboard_figures", lambda *_: {})
