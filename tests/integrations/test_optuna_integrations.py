"""The OptunaHub package and the many-workers recipe."""

import runpy
import subprocess
import sys
from pathlib import Path

import optuna
import optunahub
import pytest

from rbfsearch import RBFSampler

INTEGRATIONS = Path(__file__).parents[2] / "integrations"
REGISTRY = INTEGRATIONS / "optunahub" / "package"
PACKAGE = "samplers/rbfsearch"


def test_hub_package_loads_and_solves_its_example():
    module = optunahub.load_local_module(PACKAGE, registry_root=str(REGISTRY))
    assert module.RBFSampler is RBFSampler
    objective = runpy.run_path(str(REGISTRY / PACKAGE / "example.py"))["objective"]
    study = optuna.create_study(sampler=module.RBFSampler(seed=0))
    study.optimize(objective, n_trials=40)
    assert study.best_value < 0.11


def test_hub_package_has_what_the_registry_requires():
    _, front_matter, _ = (REGISTRY / PACKAGE / "README.md").read_text().split("---\n", 2)
    fields = dict(line.split(": ", 1) for line in front_matter.splitlines())
    assert fields.keys() == {"author", "title", "description", "tags", "optuna_versions", "license"}
    assert "sampler" in fields["tags"]
    assert (REGISTRY / PACKAGE / "LICENSE").is_file()


@pytest.mark.slow
def test_workers_share_a_journal(tmp_path):
    script = INTEGRATIONS / "optuna_workers" / "workers.py"
    command = [sys.executable, script, tmp_path / "study.log", "--workers", "2", "--trials", "6"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "12 complete trials, 0 repeated" in output
