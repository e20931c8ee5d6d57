"""What the system tests and the benchmarks share."""

from harness.commands import GRAFT, ROOT, SHARED_DATA, graft, run, unique_name, wait_until
from harness.lab import LABS, Lab
from harness.namespace import Namespace, entered, namespace, veth

__all__ = [
    "GRAFT", "LABS", "ROOT", "SHARED_DATA", "Lab", "Namespace", "entered", "graft", "namespace",
    "run", "unique_name", "veth", "wait_until",
]
