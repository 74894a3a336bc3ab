"""Ray's real autoscaler, whose nodes are local processes."""

import json
import re

from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID, FakeMultiNodeProvider

from support.cluster import NO_JOB_SERVER, Cluster
from support.processes import background, wait_until
from support.solvers import shell_study


def test_the_cluster_grows_under_load_and_shrinks_when_a_study_has_no_more_use_for_it(tmp_path, own_network):
    # Not Ray's AutoscalingCluster, whose start and shutdown would stop every Ray on this machine.
    # As an external provider, since Ray's wheel lacks the defaults that it would load for its own.
    provider = {"type": "external", "module": f"{FakeMultiNodeProvider.__module__}.FakeMultiNodeProvider"}
    provider |= {"head_node_id": FAKE_HEAD_NODE_ID, "launch_multiple": True}
    provider |= dict.fromkeys(("use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"), True)
    solver = {"resources": {"CPU": 2, "object_store_memory": 10**8}, "node_config": {}, "max_workers": 3}
    scaling = {
        "cluster_name": "test",
        "provider": provider,
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "solver": solver,
        },
        "head_node_type": "ray.head.default",
        "max_workers": 3,
        "idle_timeout_minutes": 0.4,  # with less, a node on a crowded machine is gone before its worker has started
        "upscaling_speed": 9,
        "auth": {},
        "file_mounts": {},
    }
    commands = ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    scaling |= {f"{name}_commands": [] for name in commands} | {"cluster_synced_files": []}
    (tmp_path / "scaling.json").write_text(json.dumps(scaling))
    env = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "2"}
    env |= dict.fromkeys(("RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"), FAKE_HEAD_NODE_ID)
    env["RAY_NODE_TYPE_NAME"] = "ray.head.default"  # or an autoscaler that starts after its head fails for ever
    script = f"""
        [ -e {tmp_path}/grown ] || sleep 1
        [ -e {tmp_path}/grown ] && mkdir {tmp_path}/last && until [ -e {tmp_path}/shrunk ]; do sleep 0.2; done
        echo $(( ($1 - 3) * ($1 - 3) ))"""
    file = shell_study(tmp_path / "study", script, runs=600)
    with Cluster(tmp_path) as cluster:
        cluster.port, cluster.address = 6379, "127.0.0.1:6379"  # where the autoscaler's nodes look for their head
        cluster.start_head(f"--autoscaling-config={tmp_path / 'scaling.json'}", NO_JOB_SERVER, env=env)

        def cpus():
            found = re.search(r"/([\d.]+) CPU", cluster.status())
            return float(found[1]) if found else 0

        with background(
            "run", file, "--address", cluster.address, "--dir", tmp_path / "results", env=cluster.env
        ) as driver:
            wait_until(lambda: cpus() == 6 or driver.poll() is not None, 600, 1)
            (tmp_path / "grown").touch()  # now all waits for one slow run
            wait_until(lambda: cpus() == 2 or driver.poll() is not None, 600, 1)
            assert driver.poll() is None, driver.stderr.read()
            (tmp_path / "shrunk").touch()
            output, errors = driver.communicate(timeout=600)
        assert "Winner" in output and "issued again" not in errors
        wait_until(lambda: cpus() == 0, 600, 1)
