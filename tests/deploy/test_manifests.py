"""The Kubernetes manifests as kustomize renders them, and the rules and dashboard for metrics."""

import json
import re
import subprocess
import sysconfig
from functools import cache
from pathlib import Path

import kubernetes_validate
import promql_parser
import pytest
import yaml

from stowatt_runtime.access.allow_list import check_address
from stowatt_runtime.kafka.worker import FINISH_SECONDS, LEAVE_SECONDS
from stowatt_runtime.observability import metrics
from stowatt_runtime.settings import Settings
from tests.deployment import SERVICES

ROOT = Path(__file__).parents[2]
KUBECTL = Path(sysconfig.get_path("scripts"), "kubectl")
OLDEST_KUBERNETES = "1.30"
OVERLAYS = sorted(f"overlays/{path.name}" for path in (ROOT / "k8s/overlays").iterdir())


@cache
def rendered(folder):
    done = subprocess.run([KUBECTL, "kustomize", ROOT / "k8s" / folder], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    return list(yaml.safe_load_all(done.stdout))


def of_kind(folder, *kinds):
    return {one["metadata"]["name"]: one for one in rendered(folder) if one["kind"] in kinds}


def selects(selector, labels):
    lists = selector.get("matchExpressions", ())
    assert {one["operator"] for one in lists} <= {"In"}
    is_listed = all(labels.get(one["key"]) in one["values"] for one in lists)
    return is_listed and selector.get("matchLabels", {}).items() <= labels.items()


@pytest.mark.parametrize("folder", ["base", *OVERLAYS])
def test_every_manifest_fits_its_schema(folder):
    assert set(of_kind(folder, "Deployment")) == {*SERVICES, "notifier"}
    for manifest in rendered(folder):
        if folder == "base" or manifest not in rendered("base"):
            kubernetes_validate.validate(manifest, OLDEST_KUBERNETES, strict=True)


def test_a_misspelt_field_would_not():
    gateway = of_kind("base", "Deployment")["gateway"]
    misspelt = json.loads(json.dumps(gateway).replace("readinessProbe", "readynessProbe"))
    with pytest.raises(kubernetes_validate.ValidationError, match="readynessProbe"):
        kubernetes_validate.validate(misspelt, OLDEST_KUBERNETES, strict=True)


@pytest.mark.parametrize("folder", OVERLAYS)
def test_the_parts_fit_together(folder):
    [(config_name, config)] = of_kind(folder, "ConfigMap").items()
    given = {name.removeprefix("STOWATT_").lower(): v for name, v in config["data"].items()}
    settings = Settings(**given)  # It refuses a name that it does not know.
    assert {"kafka", "redis"} <= given.keys()
    policies = [one["spec"] for one in of_kind(folder, "NetworkPolicy").values()]
    budgets = [one["spec"] for one in of_kind(folder, "PodDisruptionBudget").values()]
    addresses = [settings.kafka, settings.redis]
    if settings.redis_sentinels:  # They name the primary, which is taken to be on the usual port.
        addresses[1:] = [settings.redis_sentinels, ":6379"]
    server_ports = {int(re.search(r":(\d+)", address)[1]) for address in addresses}

    for name, deployment in of_kind(folder, "Deployment").items():
        template = deployment["spec"]["template"]
        pod, labels = template["spec"], template["metadata"]["labels"]
        [container] = pod["containers"]
        assert container["args"] == ["serve", name]
        assert {"configMapRef": {"name": config_name}} in container["envFrom"]
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["terminationGracePeriodSeconds"] > FINISH_SECONDS + LEAVE_SECONDS

        ports = {port["name"]: port["containerPort"] for port in container["ports"]}
        alive, ready = ((path, settings.operations_port) for path in ("/healthz", "/readyz"))
        if name == "gateway":  # Or no stop could reach it in an outage.
            ready = "/healthz", settings.port
        for probe, wanted in (("livenessProbe", alive), ("readinessProbe", ready)):
            asked = container[probe]["httpGet"]
            assert (asked["path"], ports[asked["port"]]) == wanted
        assert ports.get("http") == (settings.port if name == "gateway" else None)

        mounts = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
        assert set(mounts.values()) == {volume["name"] for volume in pod["volumes"]}
        files = filter(None, (settings.kafka_ca_file, settings.redis_ca_file))
        assert {"/tmp", "/var/cache/stowatt", *(str(file.parent) for file in files)} <= set(mounts)

        assert sum(selects(budget["selector"], labels) for budget in budgets) == 1
        assert open_ports(policies, labels, "ingress") == set(ports.values())
        own_ports = {"prices": {443}, "gateway": {443}, "dispatch": {502}}.get(name, set())
        own_ports |= {443, settings.smtp_port} if name == "notifier" else set()
        if name in ("gateway", "accounting") and settings.history.startswith("s3://"):
            own_ports |= {443}
        elif name in ("gateway", "accounting"):
            [volume] = (one for one in pod["volumes"] if one["name"] == mounts[settings.history])
            claim = volume["persistentVolumeClaim"]["claimName"]
            assert claim in of_kind(folder, "PersistentVolumeClaim")
        assert open_ports(policies, labels, "egress") == {53} | server_ports | own_ports

    for name, scaler in of_kind(folder, "HorizontalPodAutoscaler").items():
        assert scaler["spec"]["scaleTargetRef"]["name"] == name
        assert "replicas" not in of_kind(folder, "Deployment")[name]["spec"]
        assert scaler["spec"]["maxReplicas"] <= settings.partitions
        assert scaler["spec"]["metrics"][0]["pods"]["metric"]["name"] in exposed_series()

    [devices] = of_kind(folder, "NetworkPolicy")["devices"]["spec"]["egress"]
    first_address = devices["to"][0]["ipBlock"]["cidr"].partition("/")[0]
    check_address(first_address, 502, settings.allowed_devices, "STOWATT_ALLOWED_DEVICES")


def open_ports(policies, labels, direction):
    return {
        port["port"]
        for policy in policies
        if selects(policy["podSelector"], labels)
        for rule in policy.get(direction, ())
        for port in rule["ports"]
    }


def exposed_series():
    """Each name that /metrics can show, with its labels."""
    series = {
        name: set() for name in ("up", "process_cpu_seconds_total", "process_resident_memory_bytes")
    }
    endings = {"gauge": [""], "counter": ["_total"], "histogram": ["_bucket", "_count", "_sum"]}
    for metric in vars(metrics).values():
        if isinstance(metric, metrics.Counter | metrics.Gauge | metrics.Histogram):
            for ending in endings[metric._type]:
                bounds = ["le"] if ending == "_bucket" else []
                series[metric._name + ending] = {*metric._labelnames, *bounds}
    return series


def alert_queries():
    groups = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"]
    return [rule["expr"] for group in groups for rule in group["rules"]]


def dashboard_queries():
    panels = json.loads((ROOT / "deploy/dashboard.json").read_text())["panels"]
    return [re.sub(r"\$__\w+", "5m", one["expr"]) for panel in panels for one in panel["targets"]]


@pytest.mark.parametrize("queries", [alert_queries, dashboard_queries])
def test_every_metric_and_label_that_is_named_exists(queries):
    series, named = exposed_series(), set()
    for query in queries():
        nodes = []
        promql_parser.walk(promql_parser.parse(query), nodes.append)
        selectors = [node for node in nodes if isinstance(node, promql_parser.VectorSelector)]
        selectors += [one.vector_selector for one in nodes if hasattr(one, "vector_selector")]
        grouped = {
            label for labels in re.findall(r"by \((.*?)\)", query) for label in labels.split(", ")
        }
        assert selectors, query
        for selector in selectors:
            assert selector.name in series, query
            matched = {matcher.name for matcher in selector.matchers.matchers}
            assert (matched | grouped) - {"job"} <= series[selector.name], query
            named.add(selector.name)
    for topic in ("lag", "plan_age", "solve", "tracking_error", "devices_offline", "dead_letters"):
        assert any(topic in name for name in named), topic


def test_every_metric_is_recorded_somewhere():
    paths = [path for folder in ("shared", "services") for path in (ROOT / folder).rglob("*.py")]
    source = "".join(path.read_text() for path in paths)
    for name in re.findall(
        r"^([A-Z_]+) = _\w+\(", Path(metrics.__file__).read_text(), re.MULTILINE
    ):
        assert re.search(rf"\b{name}\.(labels|set|inc|observe|time)\(", source), name
