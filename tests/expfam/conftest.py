"""Fixtures for the tests of families."""

import pytest


@pytest.fixture(scope="session")
def jax():
    module = pytest.importorskip("jax")
    module.config.update("jax_enable_x64", True)
    module.config.update("jax_disable_most_optimizations", True)
    return module
