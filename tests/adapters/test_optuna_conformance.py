"""Optuna's own test suite for samplers, which ships from version 4.8."""

import pytest

from rbfsearch import RBFSampler

suite = pytest.importorskip("optuna.testing.pytest_samplers")

# Several cases run more trials than their spaces have points.
pytestmark = pytest.mark.filterwarnings("ignore:RBFSampler has no untried parameters")


class TestConformance(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return RBFSampler
