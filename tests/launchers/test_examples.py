"""The launch files that cannot be run here, checked as far as they can be."""

import re
from importlib.metadata import version
from pathlib import Path

import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from mbotune import configs

FOLDER = Path(configs.__file__).with_name("cluster")


def test_the_launcher_file_is_valid_and_can_be_brought_up_twice():
    launcher = yaml.safe_load((FOLDER / "launcher.yaml").read_text())
    validate_config(prepare_config(launcher))
    assert [launcher[f"{kind}_start_ray_commands"][0] for kind in ("head", "worker")] == ["ray stop"] * 2


def test_kuberay_has_an_image_of_our_ray_and_a_volume_for_its_user():
    _, cluster = yaml.safe_load_all((FOLDER / "kuberay.yaml").read_text())
    image = re.search(r"FROM rayproject/ray:([\d.]+)-py311", (FOLDER / "Dockerfile").read_text())
    assert cluster["spec"]["rayVersion"] == image[1] == version("ray")
    assert cluster["spec"]["headGroupSpec"]["template"]["spec"]["securityContext"]["fsGroup"] == 100
