"""TRC updates in a lab whose first core AS is the only voter, made as an operator would."""

import shutil
from pathlib import Path
from typing import Any

from harness.commands import graft
from harness.lab import Lab


def crypto(lab: Lab, ia: str, pattern: str) -> Path:
    """The one file under the AS's crypto/ that matches."""
    (path,) = (lab.config(ia).parent / "crypto").glob(pattern)
    return path


def update_trc(lab: Lab, core: str, work: Path, grace: str, new_root: bool = False) -> None:
    """Installs the next TRC at `core` alone; a new root comes with its CA certificate."""
    home = lab.config(core).parent
    previous = max(home.glob(f"certs/ISD{core.partition('-')[0]}-*.trc"))
    series, _, serial = previous.stem.rpartition("S")
    work = work / f"{series}S{int(serial) + 1}"
    signers = [(crypto(lab, core, "voting/*.regular.crt"), crypto(lab, core, "voting/regular*"))]
    roots = [work / "root.crt"] if new_root else []
    if new_root:
        signers.append((crypto(lab, core, "ca/*.root.crt"), crypto(lab, core, "ca/cp-root.key")))
        graft("pki", "create", "root", core, work / "root.crt", work / "root.key")
        graft("pki", "create", "ca", core, home / f"crypto/ca/{work.name}.crt",
              home / f"crypto/ca/{work.name}.key", "--issuer", work / "root.crt",
              "--issuer-key", work / "root.key")
    graft("pki", "payload", work / "payload", *roots, "--predecessor", previous, "--grace", grace)
    parts = [work / f"part{number}" for number in range(len(signers))]
    for signer, part in zip(signers, parts):
        graft("pki", "sign", work / "payload", *signer, part)
    graft("pki", "combine", work / "trc", *parts, "--predecessor", previous)
    shutil.move(work / "trc", home / "certs" / f"{work.name}.trc")


def signer(lab: Lab, ia: str) -> dict[str, Any]:
    """What the AS's first control service says of its certificate."""
    row: dict[str, Any] = lab.json(ia, "show", "trust")["signers"][0]
    return row
