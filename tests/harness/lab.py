"""A lab for the length of a `with` block. A node is "ISD-AS/NAME", or "ISD-AS" for its host."""

import json
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Callable, ClassVar, Optional, Union

import yaml

from harness.commands import GRAFT, ROOT, SANITIZER_REPORT, Result, run, unique_name
from harness.namespace import Namespace

LABS = ROOT / "configs" / "labs"
CHILD_CRASH = re.compile(r"^.*(child \S+ died|^panic: ).*", re.MULTILINE)
LOG_LINES_SHOWN = 12

Json = dict[str, Any]
# A file, the name of one in configs/labs, or a file's content as text or as a dictionary.
Topology = Union[Path, str, Json]


def read_yaml(path: Path) -> Json:
    """Every scalar stays text, since YAML 1.1 would take some addresses for numbers."""
    content: Json = yaml.load(path.read_text(), yaml.BaseLoader)
    return content


def _text_of(topology: Topology, keys: Json) -> str:
    if isinstance(topology, dict):
        return json.dumps({**topology, **keys})
    if isinstance(topology, str) and re.fullmatch(r"[\w-]+", topology):
        topology = LABS / f"{topology}.yaml"
    text = topology.read_text() if isinstance(topology, Path) else topology
    return text + "".join(f"\n{key}: {json.dumps(value)}" for key, value in keys.items())


class Lab:
    """Other keyword arguments are top-level keys of the lab file, such as `compact=True`."""

    active: ClassVar[list["Lab"]] = []

    def __init__(self, topology: Topology, start: bool = True, program: Path = GRAFT,
                 **keys: Any) -> None:
        self.name = unique_name()
        self.program = program
        self.crashes_expected = False
        self.ases: dict[str, Json] = {}
        self.links: list[Json] = []
        self._text = _text_of(topology, keys)
        self._start = start
        self._spawned: list["subprocess.Popen[str]"] = []

    def __enter__(self) -> "Lab":
        try:
            with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
                file.write(self._text)
                file.flush()
                self.command("up", file.name, "--no-start")
            status = self.status()
            self.directory = Path(status["directory"])
            self.switch = Namespace(status["switch"])
            self.ases = {entry["isd_as"]: entry for entry in status["ases"]}
            self.links = status["links"]
            if self._start:
                self.start()
        except BaseException:
            print(self.log_tails())
            self.command("down")
            raise
        Lab.active.append(self)
        return self

    def __exit__(self, kind: object, error: Optional[BaseException], trace: object) -> None:
        Lab.active.remove(self)
        try:
            if isinstance(error, Exception):
                print(self.log_tails())
            self.stop()  # leaks are reported on the way out
            faults = self.faults()
        finally:
            self.command("down")
            for process in self._spawned:
                process.communicate()
        assert not faults, faults

    def command(self, *words: object, **options: Any) -> Result:
        """Runs `graft lab WORDS` on this lab."""
        return run(self.program, "lab", *words, env={**os.environ, "GRAFT_LAB": self.name},
                   **options)

    def status(self) -> Json:
        status: Json = json.loads(self.command("status", "--json").stdout)
        return status

    def start(self, *nodes: str) -> None:
        """Here and in stop(), "ISD-AS" is the whole AS, and nothing is the whole lab."""
        self.command("start", *nodes)

    def stop(self, *nodes: str) -> None:
        self.command("stop", *nodes)

    def link(self, state: str, *ends: str) -> None:
        """link("down", "1-ff00:0:110#1"), or all links between two ASes."""
        self.command("link", state, *ends)

    def lose(self, end: str, share: float) -> None:
        """Drops this share of what "ISD-AS#ID" sends on a switched link. It needs no netem."""
        (port,) = (f"{link['bridge']}.{number}" for link in self.links if link["bridge"]
                   for number, side in enumerate(("from", "to"), 1)
                   if "{isd_as}#{interface}".format(**link[side]) == end)
        # Classic BPF: load a random word, keep 16 bits, and pass it from the threshold up.
        program = (f"5,32 0 0 4294963256,84 0 0 65535,53 0 1 {round(share * 65536)},"
                   "6 0 0 0,6 0 0 2")
        self.switch.run("tc", "qdisc", "replace", "dev", port, "clsact")
        self.switch.run("tc", "filter", "replace", "dev", port, "ingress", "pref", 1, "handle", 1,
                        "bpf", "da", "bytecode", program)

    def nodes(self, *kinds: str) -> list[str]:
        """All nodes, or those of the kinds "router", "control", "gateway" and "host"."""
        return [f"{ia}/{node['name']}" for ia, entry in self.ases.items()
                for node in entry["nodes"] if not kinds or node["kind"] in kinds]

    def node(self, node: str) -> Json:
        """Its name, kind, namespace, ip, port and log."""
        ia, _, name = node.partition("/")
        found: Json = {each["name"]: each for each in self.ases[ia]["nodes"]}[name or "h1"]
        return found

    def refresh(self) -> None:
        """Reads the nodes' process IDs again."""
        self.ases = {entry["isd_as"]: entry for entry in self.status()["ases"]}

    def pid(self, node: str) -> Optional[int]:
        """Of the `graft run` that the node is a child of."""
        self.refresh()
        pid: Optional[int] = self.node(node)["pid"]
        return pid

    def namespace(self, node: str) -> Namespace:
        return Namespace(self.node(node)["namespace"])

    def host(self, ia: str) -> str:
        """The address to ping: "ISD-AS,IP"."""
        return str(self.ases[ia]["host"])

    def config(self, ia: str) -> Path:
        """The AS file. Its folder has keys/, certs/, crypto/, state/, run/ and logs/."""
        return Path(self.ases[ia]["config"])

    def edit(self, ia: str, change: Callable[[Json], object]) -> None:
        """Rewrites the AS file after `change` has changed its content. Nothing is reloaded."""
        content = read_yaml(self.config(ia))
        change(content)
        self.config(ia).write_text(json.dumps(content, indent=2))

    def _environment(self, node: str) -> dict[str, str]:
        return {**os.environ, "GRAFT_CONFIG": str(self.config(node.partition("/")[0])),
                "PATH": f"{self.program.parent}:{os.environ['PATH']}"}

    def exec(self, node: str, *words: object, **options: Any) -> Result:
        """As `graft lab exec`, without the cost of starting it."""
        options["env"] = {**self._environment(node), **options.get("env", {})}
        return self.namespace(node).run(*words, **options)

    def spawn(self, node: str, *words: object, **options: Any) -> "subprocess.Popen[str]":
        """Starts a command, which ends with the lab at the latest."""
        options["env"] = {**self._environment(node), **options.get("env", {})}
        process = self.namespace(node).spawn(*words, **options)
        self._spawned.append(process)
        return process

    def graft(self, node: str, *words: object, **options: Any) -> Result:
        return self.exec(node, self.program, *words, **options)

    def json(self, node: str, *words: object, **options: Any) -> Any:
        """What `graft WORDS --json` prints there."""
        return json.loads(self.graft(node, *words, "--json", **options).stdout)

    def paths(self, source: str, destination: str, *flags: object,
              program: object = GRAFT) -> list[Json]:
        """All that `graft paths` lists, probed unless the flags have --no-probe."""
        result = self.exec(source, program, "paths", destination, "--maxpaths", 0, "--json", *flags,
                           check=False)
        assert result.returncode in (0, 1), result.stderr
        return list(json.loads(result.stdout or "{}").get("paths") or [])

    def await_ping(self, source: str, destination: str, timeout: int = 30) -> None:
        """Returns when the destination's host answers."""
        self.graft(source, "ping", "-c", 1, "-i", 0.2, "-w", timeout, self.host(destination),
                   timeout=timeout + 30)

    def log(self, node: str) -> str:
        return Path(self.node(node)["log"]).read_text(errors="replace")

    def logs(self) -> dict[str, str]:
        return {f"{ia}/{path.stem}": path.read_text(errors="replace")
                for ia, entry in self.ases.items()
                for path in sorted(Path(entry["directory"], "logs").glob("*.log"))}

    def log_tails(self) -> str:
        return "\n".join(f"--- {node}\n" + "\n".join(text.splitlines()[-LOG_LINES_SHOWN:])
                         for node, text in self.logs().items() if text)

    def faults(self) -> str:
        """The first sanitizer report or unexpected crash in the logs, with what follows it."""
        patterns = [SANITIZER_REPORT] + ([] if self.crashes_expected else [CHILD_CRASH])
        logs = self.logs()
        for pattern in patterns:
            for node, text in logs.items():
                if found := pattern.search(text):
                    return f"{node}: {text[found.start():][:6000]}"
        return ""
