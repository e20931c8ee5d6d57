"""`graft pki` and `scion-pki` accept each other's files, and either side renews at the other."""

import json
import time

import pytest

from harness import graft, run, wait_until
from harness.ceremony import crypto, signer, update_trc
from harness.reference import program

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
BRISK = {f"{task}_interval": "1s" for task in ("origination", "propagation", "registration")}
PROFILES = {"sensitive": "sensitive-voting", "regular": "regular-voting", "root": "cp-root",
            "ca": "cp-ca"}


class Ours:
    def __init__(self, folder):
        self.folder = folder

    def run(self, *words):
        return graft("pki", *words, cwd=self.folder)

    def create(self, kind, name, curve, *issuer):
        self.run("create", kind, CORE, f"{name}.crt", f"{name}.key", "--curve", curve,
                 "--name", kind,
                 *(["--issuer", "root.crt", "--issuer-key", "root.key"] if issuer else []))

    def request(self, curve):
        self.run("request", LEAF, "as.csr", "as.key", "--curve", curve)

    def issue(self):
        self.run("issue", "as.csr", "as.pem", "--issuer", "ca.crt", "--issuer-key", "ca.key")

    def payload(self, serial, root, votes):
        self.run("payload", f"{serial}.pld", "sensitive.crt", "regular.crt", root, "--core", CORE,
                 *self.predecessor(serial), *["--sensitive"] * (votes == [0]))

    def predecessor(self, serial):
        return ["--predecessor", f"{serial - 1}.trc"] if serial > 1 else []

    def sign(self, serial, name):
        self.run("sign", f"{serial}.pld", f"{name}.crt", f"{name}.key", f"{serial}.{name}")

    def combine(self, serial, parts):
        self.run("combine", f"{serial}.trc", *parts, *self.predecessor(serial))

    def verify(self):
        self.run("verify", "1.trc", "2.trc", "3.trc")
        self.run("verify", "1.trc", "as.pem")


class Theirs(Ours):
    def run(self, *words):
        return run(program("scion-pki"), *words, cwd=self.folder)

    def subject(self, ia, name):
        (self.folder / "subject").write_text(json.dumps({"isd_as": ia, "common_name": name}))
        return "subject"

    def create(self, kind, name, curve, *issuer):
        self.run("certificate", "create", "--profile", PROFILES[kind], "--curve", curve,
                 self.subject(CORE, kind), f"{name}.crt", f"{name}.key",
                 *(["--ca", "root.crt", "--ca-key", "root.key"] if issuer else []))

    def request(self, curve):
        self.run("certificate", "create", "--csr", "--curve", curve, self.subject(LEAF, "leaf"),
                 "as.csr", "as.key")

    def issue(self):
        chain = self.run("certificate", "sign", "--bundle", "--ca", "ca.crt", "--ca-key", "ca.key",
                         "as.csr").stdout
        (self.folder / "as.pem").write_text(chain)

    def payload(self, serial, root, votes):
        keys = {"isd": 1, "description": "test", "serial_version": serial, "base_version": 1,
                "voting_quorum": 1, "core_ases": [CORE[2:]], "authoritative_ases": [CORE[2:]],
                "cert_files": ["sensitive.crt", "regular.crt", root], "votes": votes,
                "grace_period": "1h" if votes else "0s",
                "validity.not_before": int(time.time()), "validity.validity": "30d"}
        (self.folder / "template").write_text(
            "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        self.run("trc", "payload", "-t", "template", "-o", f"{serial}.pld",
                 *self.predecessor(serial))

    def sign(self, serial, name):
        self.run("trc", "sign", f"{serial}.pld", f"{name}.crt", f"{name}.key", "-o",
                 f"{serial}.{name}")

    def combine(self, serial, parts):
        self.run("trc", "combine", "-p", f"{serial}.pld", "-o", f"{serial}.trc", *parts)

    def verify(self):
        self.run("trc", "verify", "--anchor", "1.trc", "1.trc", "2.trc", "3.trc")
        self.run("certificate", "verify", "--trc", "1.trc", "as.pem")
        for kind, profile in PROFILES.items():
            self.run("certificate", "validate", "--type", profile, f"{kind}.crt")


@pytest.mark.parametrize("first, second, curve", [
    (Ours, Ours, "P-521"), (Theirs, Theirs, "P-521"), (Ours, Theirs, "P-256"),
    (Theirs, Ours, "P-384")])
def test_both_tools_accept_a_ceremony_whichever_takes_each_step(tmp_path, first, second, curve):
    first, second = first(tmp_path), second(tmp_path)
    for kind in ("sensitive", "regular", "root"):
        first.create(kind, kind, curve)
    first.create("root", "root2", curve)
    second.create("ca", "ca", curve, "root")
    second.request(curve)
    first.issue()
    for serial, root, votes, signers in [(1, "root.crt", [], ["sensitive", "regular"]),
                                         (2, "root2.crt", [1], ["regular", "root"]),
                                         (3, "root2.crt", [0], ["sensitive"])]:
        first.payload(serial, root, votes)
        for tool, name in zip((second, first), signers):
            tool.sign(serial, name)
        second.combine(serial, [f"{serial}.{name}" for name in signers])
    Ours(tmp_path).verify()
    Theirs(tmp_path).verify()


def test_the_stock_tool_renews_at_our_ca(make_mixed_lab, tmp_path):
    lab = make_mixed_lab("chain", reference=[TRANSIT, f"{CORE}/h1"], daemons=True,
                         config={"beaconing": BRISK})
    lab.await_stock_ping(TRANSIT, CORE)
    for ia in (TRANSIT, CORE):  # over QUIC, and over TCP
        trc, renewed = lab.config(ia).parent / "certs" / "ISD1-B1-S1.trc", tmp_path / f"{ia}.pem"
        lab.exec(ia, program("scion-pki"), "certificate", "renew", "--sciond", lab.daemon(ia),
                 "--trc", trc, "--out", renewed, "--out-key", tmp_path / f"{ia}.key",
                 "--out-cms", tmp_path / f"{ia}.cms",
                 crypto(lab, ia, "as/*.pem"), crypto(lab, ia, "as/*.key"))
        assert f"the chain of {ia} is valid" in graft("pki", "verify", trc, renewed).stdout
        assert "renewal request" in graft("pki", "inspect", tmp_path / f"{ia}.cms").stdout


def test_we_renew_at_the_stock_ca_which_then_accepts_our_signatures(make_mixed_lab):
    lab = make_mixed_lab("chain", reference=[CORE, LEAF], certificate_lifetime="1h",
                         config={"beaconing": BRISK, "renewal": {"before": "2h"}})
    wait_until(lambda: signer(lab, TRANSIT)["renewals"], "an automatic renewal", 60)
    lab.graft(TRANSIT, "pki", "renew")
    lab.graft(CORE, "pki", "renew")
    # Without its first certificate, the transit AS can sign only with a renewed one.
    lab.stop(TRANSIT, LEAF)
    crypto(lab, TRANSIT, "as/*_111.pem").unlink()
    for database in lab.config(LEAF).parent.glob("*.db*"):
        database.unlink()
    lab.start(TRANSIT, LEAF)
    lab.await_stock_ping(LEAF, CORE)


@pytest.mark.parametrize("theirs", [[TRANSIT], [CORE, LEAF]])
def test_a_trc_update_spreads_through_both(make_mixed_lab, tmp_path, theirs):
    lab = make_mixed_lab("chain", reference=theirs, config={"beaconing": BRISK})
    update_trc(lab, CORE, tmp_path, grace="1d", new_root=True)
    for ia in (TRANSIT, LEAF):
        home = lab.config(ia).parent
        wait_until(lambda: list(home.glob("**/ISD1-B1-S2.trc")), f"the update at {ia}", 60)
    lab.await_stock_ping(LEAF, CORE)
    lab.await_ping(CORE, LEAF)
