"""Certificates and TRCs in a running network."""

import re
import shutil
import signal
import time
from contextlib import contextmanager
from datetime import datetime

import pytest

from harness import GRAFT, Lab, graft, wait_until
from harness.ceremony import crypto, signer, update_trc

CORE, LEAF = "1-ff00:0:110", "1-ff00:0:112"
BRISK = {f"{task}_interval": "1s" for task in ("origination", "propagation", "registration")}
# The shortest hop field lasts 337.5 s and must end before its certificate.
LIFETIME = "7m"
DAY = 86400
PAIR = {"ases": {CORE: {"core": True}, LEAF: {}},
        "links": [{"from": f"{CORE}#1", "to": f"{LEAF}#1", "link": "child"}]}


def short_lived(before):
    return Lab("chain", compact=True, certificate_lifetime=LIFETIME,
               config={"beaconing": BRISK, "renewal": {"before": before}})


def await_signers(lab, what, condition, timeout=60):
    for ia in lab.ases:
        wait_until(lambda: condition(signer(lab, ia)), f"{what} at {ia}", timeout)


def await_renewals(lab, more):
    for ia, count in {ia: signer(lab, ia)["renewals"] for ia in lab.ases}.items():
        wait_until(lambda: signer(lab, ia)["renewals"] >= count + more, f"renewals at {ia}", 90)


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def problems(lab, ia):
    rows = lab.json(ia, "doctor", check=False).get("problems", [])
    return {row["cause"]: row["problem"] for row in rows}


def await_problem(lab, ia, cause):
    return wait_until(lambda: problems(lab, ia).get(cause), f"{cause} at {ia}")


@contextmanager
def lossless_ping(lab, output):
    """Gives a function that lists the requests answered. Those under way at the end are excused."""
    def answered():
        return sorted(map(int, re.findall(r"bytes from .* scmp_seq=(\d+) ", output.read_text())))

    lab.await_ping(LEAF, CORE)
    lab.await_ping(CORE, LEAF)
    with output.open("w") as file:
        ping = lab.spawn(LEAF, GRAFT, "ping", "-i", 0.1, "-W", 20, lab.host(CORE), stdout=file)
    wait_until(answered, "the first reply")
    yield answered
    before = len(answered())
    wait_until(lambda: len(answered()) > before + 5, "further replies")
    ping.send_signal(signal.SIGINT)
    ping.wait()
    first = answered()[0]
    assert first <= 1 and answered() == list(range(first, answered()[-1] + 1))


def replace_root(lab, work, grace):
    """Returns when the update, installed at the core alone, has got everyone a new certificate."""
    update_trc(lab, CORE, work, grace, new_root=True)
    await_signers(lab, "the update", lambda row: row["trc"] == "ISD1-B1-S2")
    await_renewals(lab, 1)


def test_a_ping_loses_nothing_through_three_renewals_and_a_new_root(tmp_path):
    with short_lived(before="6m58s") as lab:
        with lossless_ping(lab, tmp_path / "ping"):
            await_renewals(lab, 3)
            replace_root(lab, tmp_path, grace="6m30s")
            # From here on, only what leads to the new root verifies.
            update_trc(lab, CORE, tmp_path, grace="0")
            await_signers(lab, "S3", lambda row: row["trc"] == "ISD1-B1-S3" and row["expires"])
            lab.await_ping(CORE, LEAF)
            lab.await_ping(LEAF, CORE)

        # Alone, and with files that no longer verify, the leaf lives on what it has kept.
        lab.stop()
        lab.link("down", f"{LEAF}#42")  # a stopped router's XDP program would keep it up
        lab.start(LEAF)
        wait_until(lambda: signer(lab, LEAF)["expires"], "the renewed certificate")
        assert signer(lab, LEAF)["trc"] == "ISD1-B1-S3"
        wait_until(lambda: "no path to the CA" in await_problem(lab, LEAF, "expiring_certificate"),
                   "renewal to fail for want of a path")


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_ping_outlives_its_first_certificates_and_their_root(tmp_path):
    with short_lived(before="6m30s") as lab, lossless_ping(lab, tmp_path / "ping") as answered:
        replace_root(lab, tmp_path, grace="6m30s")
        # Ten replies a second, until the first certificates and the grace period are over.
        enough = len(answered()) + 4300
        wait_until(lambda: len(answered()) > enough, "seven minutes of replies", 600)
        await_signers(lab, "renewals", lambda row: row["renewals"] >= 3)
        lab.await_ping(CORE, LEAF)


@pytest.fixture(scope="module")
def pair():
    with Lab(PAIR, compact=True, certificate_lifetime="1d", config={"beaconing": BRISK}) as lab:
        lab.await_ping(LEAF, CORE)
        yield lab


def issue(lab, work, *validity):
    graft("pki", "request", LEAF, work / "request", work / "cp-as.key")
    graft("pki", "issue", work / "request", work / "chain.pem", *validity, "--issuer",
          crypto(lab, CORE, "ca/*.ca.crt"), "--issuer-key", crypto(lab, CORE, "ca/cp-ca.key"))
    return {work / "cp-as.key": crypto(lab, LEAF, "as/cp-as.key"),
            work / "chain.pem": crypto(lab, LEAF, "as/*_112.pem")}


@pytest.mark.parametrize("ia", [LEAF, CORE])
def test_a_manual_renewal_is_taken_up_without_a_restart(pair, ia):
    before = signer(pair, ia)["expires"]
    # Certificates count whole seconds, so one from the same second would expire no later.
    wait_until(lambda: time.time() + DAY >= seconds(before) + 1, "the next second")
    pair.graft(ia, "pki", "renew")
    pair.graft(ia, "reload")
    wait_until(lambda: signer(pair, ia)["expires"] > before, "the new certificate")


def test_the_ca_refuses_a_certificate_from_another_root(pair, make_lab):
    twin = make_lab(PAIR, start=False, compact=True)  # the same names and addresses, other keys
    result = pair.graft(CORE, "pki", "renew", "-c", twin.config(CORE), check=False)
    assert result.returncode == 1 and "leads to no root" in result.stderr


@pytest.mark.parametrize("order, validity", [(list, "10d"), (reversed, "20d")])
def test_half_a_new_pair_does_not_displace_the_old_one(pair, tmp_path, order, validity):
    first, second = order(list(issue(pair, tmp_path, "--validity", validity).items()))
    before = signer(pair, LEAF)["expires"]
    # The junk file shows when the folder has been read again.
    junk = first[1].with_name(f"junk{validity}.pem")
    shutil.copy(*first)
    junk.write_text("-----BEGIN CERTIFICATE-----\n")
    wait_until(lambda: junk.name in problems(pair, LEAF).get("bad_trust_file", ""), "a reading")
    junk.unlink()
    assert signer(pair, LEAF)["expires"] == before
    pair.await_ping(CORE, LEAF)
    shutil.copy(*second)
    pair.graft(LEAF, "reload")
    wait_until(lambda: signer(pair, LEAF)["expires"] > before, "the new certificate")


def test_a_restart_honours_an_old_root_inside_its_grace_period_and_not_after(make_lab, tmp_path):
    lab = make_lab(PAIR, start=False, compact=True, config={"renewal": {"enabled": False}})
    update_trc(lab, CORE, tmp_path, grace="1h", new_root=True)
    lab.start(CORE)
    expires = wait_until(lambda: signer(lab, CORE)["expires"], "a signer")
    assert 3000 < seconds(expires) - time.time() <= 3600
    assert "renewal is off" in await_problem(lab, CORE, "expiring_certificate")
    lab.stop(CORE)
    (lab.config(CORE).parent / "certs" / "ISD1-B1-S2.trc").unlink()
    for made in (lab.config(CORE).parent / "crypto" / "ca").glob("ISD1-B1-S2.*"):
        made.unlink()
    update_trc(lab, CORE, tmp_path / "again", grace="0", new_root=True)
    lab.start(CORE)
    assert "no root of a TRC in force" in await_problem(lab, CORE, "no_signer")


def test_doctor_names_a_missing_trc_and_an_expired_certificate_until_mended(make_lab, tmp_path):
    lab = make_lab(PAIR, start=False, compact=True, config={"beaconing": BRISK})
    trc = lab.config(LEAF).parent / "certs" / "ISD1-B1-S1.trc"
    trc.rename(trc.with_suffix(".away"))
    earlier = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 600))
    for move in issue(lab, tmp_path / "old", "--not-before", earlier, "--validity", "5m").items():
        shutil.copy(*move)
    lab.start()
    assert "no TRC of ISD 1" in await_problem(lab, LEAF, "missing_trc")
    trc.with_suffix(".away").rename(trc)
    assert f"{LEAF} expired at" in await_problem(lab, LEAF, "expired_certificate")
    for move in issue(lab, tmp_path / "new").items():
        shutil.copy(*move)
    lab.await_ping(CORE, LEAF)
    assert not {"missing_trc", "expired_certificate", "no_signer"} & set(problems(lab, LEAF))
    assert lab.log(f"{LEAF}/c1").count("cannot sign") < 20
