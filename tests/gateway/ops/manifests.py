"""Renders and validates Kubernetes manifests, and lays out what each gateway would mount.

Usage: manifests.py FOLDER OUT, where FOLDER holds a chart or a kustomization. A chart's
values come from standard input. Prints the objects, and each gateway's file and environment.
"""

import base64
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kubernetes_validate
import yaml

Object = dict[str, Any]

# The oldest version that the chart supports, and the newest that there is a schema for.
VERSIONS = ["1.30", "1.37"]


def helm(command: list[str], values: str) -> str:
    """What a command of Helm's that needs no cluster prints."""
    options = ["--namespace=platform", f"--kube-version={VERSIONS[0]}.0", "--values=-"]
    ran = subprocess.run(
        ["helm", *command, *options],
        input=values,
        capture_output=True,
        text=True,
        check=False,
    )
    if ran.returncode:
        sys.exit(ran.stdout + ran.stderr)
    return ran.stdout


def render_chart(folder: Path, values: str) -> list[Object]:
    helm(["lint", "--strict", str(folder)], values)
    text = helm(["template", "events", str(folder)], values)
    return [item for item in yaml.safe_load_all(text) if item]


def read_kustomization(folder: Path) -> list[Object]:
    kustomization = yaml.safe_load((folder / "kustomization.yaml").read_text())
    paths = (folder / name for name in kustomization["resources"])
    objects = [item for path in paths for item in yaml.safe_load_all(path.read_text())]
    for generator in kustomization["configMapGenerator"]:
        files = (folder / name for name in generator["files"])
        objects.append(
            {
                "apiVersion": "v1",
                "kind": "ConfigMap",
                "metadata": {"name": generator["name"]},
                "data": {path.name: path.read_text() for path in files},
            }
        )
    return objects


def files_of(volume: Object, objects: list[Object]) -> dict[str, str]:
    named = {(item["kind"], item["metadata"]["name"]): item for item in objects}
    if source := volume.get("configMap"):
        data = named["ConfigMap", source["name"]].get("data", {})
        items = source.get("items") or [{"key": key, "path": key} for key in data]
        return {item["path"]: data[item["key"]] for item in items}
    if source := volume.get("secret"):
        if secret := named.get(("Secret", source["secretName"])):
            return {k: base64.b64decode(v).decode() for k, v in secret["data"].items()}
        return {"token": "a secret that the cluster already has"}
    return {}


def mount(folder: Path, files: dict[str, str]) -> None:
    """Writes a volume as the kubelet does: links, through `..data`, to a dated folder."""
    dated = folder / "..2026_01_01_00_00_00.1"
    dated.mkdir(parents=True)
    (folder / "..data").symlink_to(dated.name)
    for name, text in files.items():
        (dated / name).write_text(text)
        (folder / name).symlink_to(f"..data/{name}")


def gateways(objects: list[Object], out: Path) -> Iterator[Object]:
    for deployment in (item for item in objects if item["kind"] == "Deployment"):
        pod = deployment["spec"]["template"]["spec"]
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        containers = pod.get("initContainers", []) + pod["containers"]
        (gateway,) = (item for item in containers if item["name"] == "gts-gateway")
        root = out / deployment["metadata"]["name"]
        for place in gateway["volumeMounts"]:
            files = files_of(volumes[place["name"]], objects)
            mount(root / place["mountPath"].lstrip("/"), files)
        yield {
            "config": str(root / gateway["args"][-1].lstrip("/")),
            "env": {item["name"]: item["value"] for item in gateway.get("env", [])},
        }


def main() -> None:
    folder, out = map(Path, sys.argv[1:])
    if (folder / "Chart.yaml").exists():
        objects = render_chart(folder, sys.stdin.read())
    else:
        objects = read_kustomization(folder)
    for item in objects:
        # The Prometheus Operator's resources are not part of Kubernetes' schemas.
        if not item["apiVersion"].startswith("monitoring.coreos.com/"):
            for version in VERSIONS:
                kubernetes_validate.validate(item, version, strict=True)
    print(json.dumps({"objects": objects, "gateways": list(gateways(objects, out))}))


if __name__ == "__main__":
    main()
