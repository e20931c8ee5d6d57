"""What is shipped works by itself, far from the checkout that built it."""

import os
import shutil
from pathlib import Path

import pytest

from harness import ROOT, run, unique_name

# A make above us would otherwise hand down its job server.
ENVIRONMENT = {key: value for key, value in os.environ.items()
               if key not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")}


def make(folder, *words):
    run("make", "-C", folder, *words, env=ENVIRONMENT, timeout=900)


def run_a_lab(prefix):
    graft, name = prefix / "bin" / "graft", ("--name", unique_name())
    try:
        run(graft, "lab", "up", *name, prefix / "share/doc/graft/configs/labs/chain.yaml", cwd="/")
        run(graft, "lab", "exec", *name, "1-ff00:0:112", "--",
            "graft", "ping", "-c", 1, "-i", 0.2, "-w", 30, "1-ff00:0:110,10.0.1.250", cwd="/")
    finally:
        run(graft, "lab", "down", *name)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    make(ROOT, "install", f"PREFIX={folder}")
    return folder


@pytest.fixture
def clone(tmp_path):
    run("git", "clone", "--quiet", ROOT.as_uri(), tmp_path / "clone")
    return tmp_path / "clone"


def test_systemd_accepts_the_unit(prefix):
    result = run("systemd-analyze", "verify", prefix / "lib/systemd/system/graft.service",
                 env={**os.environ, "MANPATH": str(prefix / "share/man")})
    assert "graft" not in result.stdout + result.stderr


def test_the_manual_page_names_every_command(prefix):
    page = (prefix / "share/man/man8/graft.8").read_text()
    usage = run(prefix / "bin/graft", "--help").stdout.splitlines()
    commands = {line.split()[0] for line in usage if line.startswith("  ")} - {"version"}
    assert commands and not [name for name in commands if f"graft {name}" not in page]


@pytest.mark.parametrize("typed, offered", [
    ("tra", "traceroute"), ("lab d", "down"), ("show li", "links"), ("paths --max", "--maxpaths"),
])
def test_bash_completes_commands_and_options(prefix, typed, offered):
    script = '. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _graft; echo "${COMPREPLY[@]}"'
    result = run("bash", "-c", script, prefix / "share/bash-completion/completions/graft",
                 prefix / "bin/graft", *typed.split())
    assert result.stdout.split() == [offered]


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_an_install_from_a_clone_runs_a_lab_without_it(clone, tmp_path):
    make(clone, "install", f"DESTDIR={tmp_path}/root", "PREFIX=/opt/graft")
    shutil.rmtree(clone)
    run_a_lab(tmp_path / "root/opt/graft")


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_package_passes_lintian_and_runs_a_lab_without_the_checkout(clone, tmp_path):
    run(ROOT / ".ci/install-packages", "debian", timeout=600)
    make(clone, "deb")
    (package,) = (clone / "build").glob("graft_*.deb")
    run("lintian", "--allow-root", "--fail-on", "error", package, timeout=600)
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    shutil.rmtree(clone)
    run_a_lab(Path(tmp_path, "root/usr"))
