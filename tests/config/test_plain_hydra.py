"""The same configs and overrides give the same values in zobench and in a plain Hydra application."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import ROOT, write

from zobench.config.yaml_files import flatten

GLOBAL = "# @package _global_\n"
FILES = {
    "estimator/mine/big": "defaults: [/estimator/ga@_here_]\nN: 50\nmu: 1e-1",
    "estimator/wide": "defaults: [sph, _self_]\nmu: 0.7",
    "estimator/late": "defaults: [_self_, sph]\nN: 3",
    "estimator/brisk": f"{GLOBAL}defaults: [ga@estimator, {{override /optimizer: adam}}]",
    "problem/small": "defaults: [pricing]\nproducts: 5\nbuyers: ${.products}\nlower: &low 0.1\nx0: *low",
    "problem/long": f"{GLOBAL}defaults: [location@problem]\nbudget: 777\nestimator: {{m: 2}}",
    "noise/low": "sigma: 0.25",
    "noise/high": "sigma: 4.0",
    "size/tiny": "dimension: 2",
    "experiment/base": f"{GLOBAL}defaults: [override /problem: location]\nd: 8\nproblem: {{dimension: '${{d}}'}}",
    "experiment/wide": f"{GLOBAL}defaults: [override /estimator: sph]\nestimator: {{mu: 2.0}}\nd: 9",
    "experiment/paper/e1": f"{GLOBAL}defaults: [/experiment/base, /noise: low, _self_]\n"
    "problem: {sigma: '${noise.sigma}'}\nseeds: [3, 4]",
    "self_first": "defaults: [_self_, {problem: pricing}, {estimator: co}]\nproblem: {buyers: 7}",
    "self_last": "defaults: [{problem: pricing}, {estimator: co}, _self_]\nproblem: {buyers: 7}",
    "extended": "defaults: [config, {optional local: mine}, _self_, {override estimator: og}]\nbudget: 60",
    "template": "defaults: [_self_, {estimator: '???'}, {problem: location}, {experiment: null}]\nbudget: 99",
    "inline": "estimator: {_target_: zobench.methods.two_point.Coordinate, m: 3}\nbudget: 600",
    "searching": "defaults: [{problem: far}]\nhydra: {searchpath: ['file://elsewhere']}",
}
CASES = [
    "config estimator=mine/big",
    "config estimator=wide estimator.N=4 estimator.N=6",
    "config estimator=late",
    "config estimator=brisk optimizer.beta=0.5",
    "config estimator=[ga,wide]",
    "config problem=small problem.products=6",
    "config problem=long",
    "config +experiment=paper/e1",
    "config +experiment=paper/e1 noise=high d=3",
    "config +experiment=[base,wide]",
    "config +experiment=wide estimator=ga +remark=x ++budget=300",
    "config problem=location +size@problem=tiny problem.x0=[1,2] problem.x0.1=5",
    "config estimator={N:5,mu:0.1} problem.products=7 estimator.m=${problem.products}",
    "config ~estimator.N +estimator.N=3 evaluation={samples:9}",
    "config +who=${hydra:runtime.choices.estimator} +where=${hydra:runtime.cwd} hydra/job_logging=disabled",
    "config estimator.N='${oc.decode:${oc.env:DIRECTIONS}}' optimizer.tail=${oc.select:absent,0.25}",
    "config problem=far hydra.searchpath=[file://elsewhere]",
    "config budget=90 +tag=${hydra:job.override_dirname} hydra.job.config.override_dirname.exclude_keys=[tag,n_jobs]",
    "self_first",
    "self_last",
    "extended",
    "template estimator=sph experiment=wide",
    "inline",
    "searching",
]
APPLICATION = """
import json, os, sys
from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

found = {}
with initialize_config_dir(os.path.abspath("all"), version_base="1.3"):
    for case in sys.argv[1:]:
        name, *overrides = case.split()
        config = compose(name, overrides, return_hydra_config=True)
        HydraConfig.instance().set_config(config)
        found[case] = OmegaConf.to_container(OmegaConf.masked_copy(config, list(set(config) - {"hydra"})), resolve=True)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A folder of configs, and what a plain application makes of each case. That one has our YAMLs beside them."""
    folder = tmp_path_factory.mktemp("project")
    shutil.copytree(ROOT / "conf", folder / "all")
    write(folder / "elsewhere/problem/far.yaml", "defaults: [location]\ndimension: 17")
    for name, text in FILES.items():
        write(folder / f"mine/{name}.yaml", text)
        write(folder / f"all/{name}.yaml", text)
    command = [sys.executable, "-c", APPLICATION, *CASES]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"DIRECTIONS": "12"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return folder, json.loads(done.stdout)


@pytest.mark.parametrize("case", CASES)
def test_both_give_equal_values(zobench, project, monkeypatch, case):
    folder, plain = project
    monkeypatch.chdir(folder)
    monkeypatch.setenv("DIRECTIONS", "12")
    name, *overrides = case.split()
    printed = zobench(f"run -cd mine -cn {name} --cfg job", *overrides)
    ours = flatten(yaml.safe_load(printed.partition("note: ")[0]))
    # zobench fills in what is null, and prints a choice's name in place of what describes it.
    theirs = {
        key: value
        for key, value in flatten(plain[case]).items()
        if value is not None and key != "n_jobs" and "_target_" not in key and ".suggested." not in key
    }
    assert len(theirs) >= 2 and {key: ours.get(key) for key in theirs} == theirs


def test_the_order_of_a_defaults_list_decides(project):
    assert [project[1][name]["problem"]["buyers"] for name in ("self_first", "self_last")] == [120, 7]
    assert Path(project[1][CASES[14]]["where"]) == project[0]
