"""Labs in which chosen nodes are the reference implementation, from the binaries in SCION_BIN."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any, Callable, Collection, Optional, Union

import yaml

from harness.commands import Result, graft, wait_until
from harness.lab import Json, Lab, Topology

SCION_BIN = Path(os.environ["SCION_BIN"]).resolve() if os.environ.get("SCION_BIN") else None
SCION_SRC = Path(os.environ["SCION_SRC"]).resolve() if os.environ.get("SCION_SRC") else None
DAEMON_PORT = 30255

# TOML as {"table.subtable": {key: value}}.
Tables = dict[str, Json]


def program(name: str) -> Path:
    assert SCION_BIN, "SCION_BIN is not set"
    return SCION_BIN / name


def endpoint(ip: str, port: int) -> str:
    return f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"


def _bfd(bfd: Json) -> Json:
    return {"disable": bfd["enabled"] != "true", "detect_mult": int(bfd["multiplier"]),
            "desired_min_tx_interval": bfd["transmit"], "required_min_rx_interval": bfd["receive"]}


def _interface(keys: Json) -> Json:
    interface = {"underlay": {"local": keys["local"], "remote": keys["remote"]},
                 "isd_as": keys["to"], "link_to": keys["link"], "mtu": int(keys["mtu"]),
                 "bfd": _bfd(keys["bfd"])}
    if keys["link"] == "peer":
        interface["remote_interface_id"] = int(keys["remote_interface"])
    return interface


def topology_json(config: Json) -> Json:
    """The reference's description of the AS that has this effective configuration."""
    services = {name: {"addr": keys["address"]} for name, keys in config["control"].items()}
    return {
        "isd_as": config["isd_as"],
        "attributes": ["core"] if config["core"] == "true" else [],
        "mtu": int(config["mtu"]),
        "dispatched_ports": config["dispatched_ports"].replace("none", "-"),
        "control_service": services,
        "discovery_service": services,
        "sigs": {name: {"ctrl_addr": keys["address"], "data_addr": keys["data"],
                        "probe_addr": keys["probe"],
                        "allow_interfaces": [int(each) for each in keys.get("interfaces", [])]}
                 for name, keys in config.get("gateways", {}).items()},
        "border_routers": {
            name: {"internal_addr": keys["address"],
                   "interfaces": {number: _interface(interface)
                                  for number, interface in keys["interfaces"].items()}}
            for name, keys in config["routers"].items()},
    }


def gateway_settings(folder: Path, name: str, keys: Json) -> Json:
    """Writes the two policies of a gateway whose rules are plain lists of prefixes."""
    traffic, routing = folder / f"{name}.traffic.json", folder / f"{name}.routing.policy"
    traffic.write_text(json.dumps({"ConfigVersion": 1, "ASes": {
        ia: {"Nets": remote.get("prefixes", []), "PathCount": int(remote["paths"]["count"])}
        for ia, remote in keys["remotes"].items()}}))
    routing.write_text("".join(f"{action} 0-0 0-0 {','.join(rule['prefixes'])}\n"
                               for action in ("accept", "advertise") for rule in keys[action]))
    return {"id": name, "ctrl_addr": keys["address"], "data_addr": keys["data"],
            "probe_addr": keys["probe"], "traffic_policy_file": str(traffic),
            "ip_routing_policy_file": str(routing)}


def toml_text(*layers: Tables) -> str:
    """Later layers override earlier ones, key by key."""
    merged: Tables = {}
    for layer in layers:
        for table, keys in layer.items():
            merged.setdefault(table, {}).update(keys)
    return "".join(f"[{table}]\n" + "".join(f"{key} = {json.dumps(value)}\n"
                                            for key, value in keys.items())
                   for table, keys in merged.items())


class MixedLab(Lab):
    """
    `reference` names the nodes or whole ASes that are the reference, or is a test on "ISD-AS/NAME".
    Its host is a dispatcher, and with `daemons` a daemon too. `toml` adds settings, by program
    ("control") or by node. Addresses, BFD and beaconing intervals follow the AS file.
    """

    def __init__(self, topology: Topology,
                 reference: Union[Collection[str], Callable[[str], bool]] = (),
                 toml: Optional[dict[str, Tables]] = None, daemons: bool = False,
                 **keys: Any) -> None:
        super().__init__(topology, **keys)
        self._choice = reference
        self._toml = toml or {}
        self._daemons = daemons
        self._configs: dict[str, Json] = {}
        self._running: dict[str, list["subprocess.Popen[str]"]] = {}

    def is_reference(self, node: str) -> bool:
        if callable(self._choice):
            return self._choice(node)
        return node in self._choice or node.partition("/")[0] in self._choice

    def _split(self, names: Collection[str]) -> tuple[list[str], list[str]]:
        """The nodes meant, as (Graft's, the reference's)."""
        nodes = [node for node in self.nodes()
                 if not names or node in names or node.partition("/")[0] in names]
        theirs = [node for node in nodes if self.is_reference(node)]
        return [node for node in nodes if node not in theirs], theirs

    def start(self, *nodes: str) -> None:
        ours, theirs = self._split(nodes)
        for ia in {node.partition("/")[0] for node in ours + theirs}:
            self.describe(ia)
        gateways = [node for node in theirs if self.node(node)["kind"] == "gateway"]
        self._start_theirs([node for node in theirs if node not in gateways])
        if ours:
            super().start(*ours)
        self._start_theirs(gateways)  # last, for they need their host's daemon
        for node in theirs:
            self._await_listening(node)

    def _start_theirs(self, nodes: list[str]) -> None:
        for node in nodes:
            if node not in self._running:
                self._running[node] = [self.spawn_reference(node, name, tables)
                                       for name, tables in self._programs(node).items()]

    def stop(self, *nodes: str) -> None:
        """The reference is killed: it has nothing to check on its way out, which takes seconds."""
        ours, theirs = self._split(nodes)
        for node in theirs:
            for process in self._running.pop(node, []):
                process.kill()
                process.wait()
        if ours:
            super().stop(*ours)

    def pid(self, node: str) -> Optional[int]:
        return self._running[node][0].pid if node in self._running else super().pid(node)

    def describe(self, ia: str) -> Path:
        """Writes topology.json from the AS file as it now is. Returns the folder."""
        printed = graft("check", "--print", self.config(ia)).stdout
        self._configs[ia] = yaml.load(printed, yaml.BaseLoader)
        folder = self.config(ia).parent
        (folder / "topology.json").write_text(json.dumps(topology_json(self._configs[ia])))
        return folder

    def _programs(self, node: str) -> dict[str, Tables]:
        ia, _, name = node.partition("/")
        config, folder, details = self._configs[ia], self.config(ia).parent, self.node(node)
        general = {"general": {"id": name, "config_dir": str(folder)}}

        def databases(*kinds: str) -> Tables:
            return {f"{kind}_db": {"connection": f"{folder}/{name}.{kind}.db"} for kind in kinds}

        if details["kind"] == "router":
            return {"router": {**general, "router.bfd": _bfd(config["routers"][name]["bfd"])}}
        if details["kind"] == "control":
            intervals = {f"{task}_interval": config["beaconing"][f"{task}_interval"]
                         for task in ("origination", "propagation", "registration")}
            mode = "in-process" if config["ca"]["enabled"] == "true" else "disabled"
            return {"control": {**general, **databases("trust", "beacon", "path"),
                                "beaconing": intervals, "ca": {"mode": mode}}}
        if details["kind"] == "gateway":
            return {"gateway": {"gateway": gateway_settings(folder, name, config["gateways"][name]),
                                "sciond_connection": {"address": self.daemon(ia)}}}
        host: dict[str, Tables] = {
            "dispatcher": {"dispatcher": {"id": name, "local_udp_forwarding": True}}}
        if self._daemons:
            host["daemon"] = {**general, **databases("trust", "path"),
                              "sd": {"address": self.daemon(ia)}}
        return host

    def spawn_reference(self, node: str, name: str, tables: Tables) -> "subprocess.Popen[str]":
        """Starts any of the reference's services on the node, writing to the node's log."""
        log = Path(self.node(node)["log"])
        settings = log.parent.parent / f"{log.stem}.{name}.toml"
        settings.write_text(toml_text(tables, self._toml.get(name, {}), self._toml.get(node, {})))
        with log.open("a") as output:
            return self.spawn(node, program(name), "--config", settings, stdout=output,
                              stderr=output)

    def _await_listening(self, node: str) -> None:
        details, process = self.node(node), self._running[node][0]

        def listens() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"{node} ended as it started:\n{self.log(node)}")
            return any(f":{details['port']:04X} " in Path(f"/proc/{process.pid}/net", table)
                       .read_text() for table in ("udp", "udp6"))

        wait_until(listens, f"{node} to listen", timeout=60)

    def daemon(self, ia: str) -> str:
        """Where the AS's host serves the daemon API."""
        return endpoint(self.node(ia)["ip"], DAEMON_PORT)

    def scion(self, ia: str, *words: object, daemon: bool = False, **options: Any) -> Result:
        """Runs the stock tool on the AS's host, on its own or through the host's daemon."""
        source = ("--sciond", self.daemon(ia)) if daemon else \
            ("--config-dir", self.config(ia).parent)
        return self.exec(ia, program("scion"), *words, *source, **options)

    def stock_paths(self, source: str, destination: str, *flags: object) -> list[Json]:
        # Now and then the tool's own database is locked, and it drops a segment in silence.
        for _ in range(10):
            result = self.scion(source, "showpaths", destination, "--maxpaths", 10000, "--format",
                                "json", "--log.level", "debug", *flags, check=False)
            if "table is locked" not in result.stderr:
                break
        return list(json.loads(result.stdout or "{}").get("paths") or [])

    def await_stock_ping(self, source: str, destination: str, timeout: int = 60) -> None:
        wait_until(lambda: self.scion(source, "ping", "-c", 1, self.host(destination)),
                   f"the stock ping from {source} to {destination}", timeout)
