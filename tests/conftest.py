"""Fixtures that several test files use."""

import pytest


@pytest.fixture
def no_retries(monkeypatch):
    """Neither a retry nor the fall-back to the whole path may hide a fault."""
    monkeypatch.setattr(
        "gqr_nb.engine.tracing.go_back", lambda tracer: pytest.fail("a stretch failed")
    )
