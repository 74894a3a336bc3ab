"""The launch files that cannot be run here, checked as far as they can be."""

import copy
import json
import re
import tomllib
from importlib.metadata import version
from pathlib import Path

import jsonschema
import ray.autoscaler
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from mbotune import configs

ROOT = Path(__file__).parents[2]
FOLDER = Path(configs.__file__).with_name("cluster")


def test_the_launcher_file_is_valid_and_can_be_brought_up_twice():
    launcher = yaml.safe_load((FOLDER / "launcher.yaml").read_text())
    jsonschema.validate(launcher, json.loads(Path(ray.autoscaler.__file__).with_name("ray-schema.json").read_text()))
    validate_config(prepare_config(copy.deepcopy(launcher)))
    assert [each for each in launcher["file_mounts"].values() if not (ROOT / each).exists()] == ["~/.ray/auth_token"]
    assert launcher["provider"]["cache_stopped_nodes"] is False
    assert [launcher[f"{kind}_start_ray_commands"][0] for kind in ("head", "worker")] == ["ray stop"] * 2


def test_kuberay_has_an_image_of_our_ray_and_a_volume_for_its_user():
    (cluster,) = yaml.safe_load_all((FOLDER / "kuberay.yaml").read_text())  # deleting it must not take the volume
    (volume,) = cluster["spec"]["headGroupSpec"]["template"]["spec"]["volumes"]
    claim = yaml.safe_load((FOLDER / "kuberay-results.yaml").read_text())
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert cluster["spec"]["autoscalerOptions"]["version"] == "v2"
    image = re.search(r"FROM rayproject/ray:([\d.]+)-py311", (FOLDER / "Dockerfile").read_text())
    assert cluster["spec"]["rayVersion"] == image[1] == version("ray")
    assert cluster["spec"]["headGroupSpec"]["template"]["spec"]["securityContext"]["fsGroup"] == 100


def test_a_node_gets_all_that_mbotune_needs_and_no_development_tool():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = (FOLDER / "requirements.txt").read_text().splitlines()[1:]
    assert listed == [*project["dependencies"], *project["optional-dependencies"]["postgres"]]
    for file in ("Dockerfile", "launcher.yaml"):
        assert re.findall(r"--requirement \S*/(\S+)", (FOLDER / file).read_text()) == ["requirements.txt"]
