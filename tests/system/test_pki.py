"""`graft pki`, without a network."""

import base64
import json
import shutil
import stat

import pytest

from harness import SHARED_DATA, graft

A, B, LEAF = "1-ff00:0:110", "1-559", "1-ff00:0:111"
VOTERS = [f"{who}/{kind}" for who in "ab" for kind in ("sensitive", "regular")]
ISSUER = ("--issuer", "a/ca.crt", "--issuer-key", "a/ca.key")


def pki(folder, *words, **options):
    return graft("pki", *words, cwd=folder, **options)


def refusal(folder, *words):
    result = pki(folder, *words, check=False)
    assert result.returncode in (1, 2), result.stdout
    return result.stderr


def sign(folder, payload, *signers):
    for who in signers:
        pki(folder, "sign", payload, f"{who}.crt", f"{who}.key", f"{who}.{payload}")
    return [f"{who}.{payload}" for who in signers]


@pytest.fixture(scope="module")
def founded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("isd")
    for name in [*VOTERS, "a/root"]:
        ia, curve = (A, "P-256") if name[0] == "a" else (B, "P-384")
        pki(folder, "create", name[2:], ia, f"{name}.crt", f"{name}.key", "--curve", curve)
    pki(folder, "create", "ca", A, "a/ca.crt", "a/ca.key", "--issuer", "a/root.crt",
        "--issuer-key", "a/root.key")
    pki(folder, "payload", "p1", *(f"{name}.crt" for name in [*VOTERS, "a/root"]),
        "--core", f"{A},{B}", "--description", "Zürich \x1b[31m")
    pki(folder, "combine", "s1.trc", *sign(folder, "p1", *VOTERS))
    pki(folder, "request", LEAF, "leaf.csr", "leaf.key")
    pki(folder, "issue", "leaf.csr", "leaf.pem", *ISSUER)
    return folder


@pytest.fixture
def isd(founded, tmp_path):
    return shutil.copytree(founded, tmp_path / "isd")


def test_a_ceremony_yields_a_trc_that_anchors_the_first_certificate(isd):
    assert f"the chain of {LEAF} is valid" in pki(isd, "verify", "leaf.pem", "s1.trc").stdout
    assert "no TRC of ISD 1" in refusal(isd, "verify", "leaf.pem")


def test_verify_reads_der_and_utf_16(isd):
    blocks = (isd / "leaf.pem").read_text().split("-----")[2::4]
    (isd / "leaf.der").write_bytes(b"".join(map(base64.b64decode, blocks)))
    (isd / "wide.trc").write_text((isd / "s1.trc").read_text(), "utf-16", newline="\r\n")
    assert f"the chain of {LEAF} is valid" in pki(isd, "verify", "leaf.der", "wide.trc").stdout


def test_a_trc_is_not_written_while_a_signature_is_missing(isd):
    said = refusal(isd, "combine", "early.trc", *(f"{who}.p1" for who in VOTERS[:3]))
    assert "lacks the proof of possession of the regular voting certificate" in said
    assert not (isd / "early.trc").exists()


def test_the_change_decides_who_must_sign_an_update(isd):
    pki(isd, "create", "root", A, "root2.crt", "root2.key")
    needs = pki(isd, "payload", "p2", "root2.crt", "--predecessor", "s1.trc", "--grace", "0").stdout
    assert needs.count("vote of the regular") == 2 and "root acknowledgement" in needs
    pki(isd, "combine", "s2.trc", *sign(isd, "p2", "a/regular", "b/regular", "a/root"),
        "--predecessor", "s1.trc")
    needs = pki(isd, "payload", "p3", "--predecessor", "s2.trc", "--quorum", 1, "--core", A,
                "--authoritative", A, "--remove", "b/regular.crt").stdout
    assert needs.count("vote of the sensitive") == 2
    parts = sign(isd, "p3", "a/sensitive", "b/sensitive")
    assert "another payload" in refusal(isd, "combine", "s3.trc", *parts, "a/root.p2")
    pki(isd, "combine", "s3.trc", *parts, "--predecessor", "s2.trc")
    assert pki(isd, "verify", "s3.trc", "s1.trc", "s2.trc").stdout.count(" valid ") == 3
    assert "taken on trust" in pki(isd, "verify", "s2.trc", "s3.trc").stdout
    for series in (["s1.trc", "s3.trc"], ["s3.trc"], ["s3.trc", "s3.trc"]):
        assert "only ISD1-B1-S2 can verify" in refusal(isd, "verify", *series)
    assert "no root" in refusal(isd, "verify", "s3.trc", "leaf.pem")


def test_keys_are_private_and_nothing_is_overwritten(isd):
    before = (isd / "leaf.key").read_text()
    assert stat.S_IMODE((isd / "leaf.key").stat().st_mode) == 0o600
    assert "will not overwrite leaf.key" in refusal(isd, "request", LEAF, "new.csr", "leaf.key")
    assert "will not overwrite leaf.key" in refusal(isd, "request", LEAF, "leaf.key", "new.key")
    assert (isd / "leaf.key").read_text() == before and not list(isd.glob("new.*"))


def test_inspect_reads_everything_and_shows_no_secret_or_escape(isd):
    files = ["s1.trc", "p1", "a/root.crt", "leaf.pem", "leaf.csr", "leaf.key"]
    described = json.loads(pki(isd, "inspect", "--json", *files).stdout)
    trc, payload, root, chain, request, key = described
    assert trc["core_ases"] == [A, B] and trc["payload_sha256"] == payload["payload_sha256"]
    assert root["certificates"][0] in trc["certificates"]
    assert chain["certificates"][0]["key_id"] == request["key_id"] == key["key_id"]
    text = pki(isd, "inspect", *files).stdout
    assert "Zürich" in text and "\x1b" not in text
    assert (isd / "leaf.key").read_text().splitlines()[2] not in text


@pytest.mark.parametrize("words, said", [
    (("create", "as", A, "x", "y"), "graft pki request"),
    (("create", "root", "1-0", "x", "y"), "wildcard"),
    (("create", "ca", A, "x", "y"), "--issuer"),
    (("create", "ca", A, "x", "y", *ISSUER), "not issued by the CA certificate"),
    (("create", "root", A, "x", "y", "--not-before", "soon"), "is not a time"),
    (("issue", "leaf.csr", "x", *ISSUER, "--validity", "2y"), "is valid only from"),
    (("issue", "leaf.csr", "x", *ISSUER[:3], "leaf.key"), "is not the key of"),
    (("issue", "leaf.key", "x", *ISSUER), "expected a CERTIFICATE REQUEST block"),
    (("payload", "x", "a/root.crt"), "needs --core"),
    (("payload", "x", "--predecessor", "s1.trc", "--voter", "a/regular.crt"), "below the quorum"),
    (("sign", "p1", "a/ca.crt", "a/ca.key", "x"), "only voting and root"),
    (("inspect", "/dev/null"), "not a valid TRC"),
])
def test_a_mistake_is_named_and_writes_nothing(founded, words, said):
    assert said in refusal(founded, *words)
    assert not list(founded.glob("[xy]"))


def items(der):
    """The (tag, content) of each DER item in a row."""
    while der:
        size = der[1] & 0x7f if der[1] & 0x80 else 0
        end = 2 + size + (int.from_bytes(der[2:2 + size], "big") if size else der[1])
        yield der[0], der[2 + size:end]
        der = der[end:]


def item(tag, *parts):
    content = b"".join(parts)
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8 or 1, "big")
    return bytes([tag] + [0x80 | len(length)] * (len(content) > 127)) + length + content


def without_each_signature(path):
    der = base64.b64decode("".join(path.read_text().split("-----")[2].split()))
    kind, (_, explicit) = items(next(items(der))[1])
    version, _, payload, (_, signatures) = items(next(items(explicit))[1])
    signatures = [content for _, content in items(signatures)]
    for gone in signatures:
        kept = [each for each in signatures if each is not gone]
        digests = sorted({item(*list(items(each))[2]) for each in kept})
        yield item(0x30, item(*kind), item(0xa0, item(
            0x30, item(*version), item(0x31, *digests), item(*payload),
            item(0x31, *(item(0x30, each) for each in kept)))))


def test_production_trcs_verify_and_none_can_spare_a_vote(tmp_path):
    paths = sorted((SHARED_DATA / "trc").glob("*.trc"))
    if not paths:
        pytest.skip("no production TRCs")
    assert pki(tmp_path, "verify", *paths).stdout.count(" is a valid ") == len(paths)
    forged = [der for path in paths for der in without_each_signature(path)]
    for number, der in enumerate(forged):
        (tmp_path / str(number)).write_bytes(der)
    said = refusal(tmp_path, "verify", *paths, *range(len(forged)))
    for trc in json.loads(pki(tmp_path, "inspect", "--json", *paths).stdout):
        voters = sum("voting" in each["kind"] for each in trc["certificates"])
        duty, count = ("vote", len(trc["votes"])) if trc["votes"] else ("proof", voters)
        assert said.count(f"{trc['id']}: it lacks the {duty} ") == count
