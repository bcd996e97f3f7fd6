import subprocess
import sys
from pathlib import Path

import yaml

DOCKER = Path(__file__).parents[2] / "docker"


def test_the_dockerfile_passes_hadolint():
    command = [Path(sys.executable).with_name("hadolint"), DOCKER / "Dockerfile"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_compose_builds_a_real_target_and_publishes_no_port():
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
    assert {"scheduler", "workers"} <= set(services)
    for service in services.values():
        build = service["build"]
        dockerfile = (DOCKER / build["context"] / build["dockerfile"]).read_text()
        assert f" AS {build['target']}\n" in dockerfile
        assert "ports" not in service
