"""The reference's own acceptance suite for routers, against Graft."""

import re
import shutil

import pytest
import yaml

from harness import graft
from harness.reference import program
from harness.rig import Rig

FAR_MAC = "f0:0d:ca:fe:be:ef"
# What the suite's frames take for granted: our address and MAC on each device, and who is there.
DEVICES = {
    "int": ("192.168.0.11/24", "01", [f"192.168.0.{host}" for host in (12, 13, 14, 51, 61, 71)]),
    **{f"1{n}1": (f"192.168.1{n}.2/31", f"1{n}", [f"192.168.1{n}.3"]) for n in range(2, 6)},
}

# In the other cases the router answers, or has to stay silent.
FORWARDING_CASES = 16


def wire(rig):
    for name, (address, mac, neighbours) in DEVICES.items():
        ours, theirs = f"veth_{name}", f"veth_{name}_host"
        rig.box.ip(f"link add {ours} mtu 8000 address f0:0d:ca:fe:00:{mac} type veth "
                   f"peer name {theirs} mtu 8000 netns {rig.world.name}")
        for side, device in ((rig.box, ours), (rig.world, theirs)):
            side.run("sysctl", f"net.ipv6.conf.{device}.disable_ipv6=1")
            side.ip(f"link set {device} up")
            side.run("ethtool", "-K", device, "tx", "off", "gro", "on")
        rig.box.ip(f"address add {address} dev {ours}",
                   *(f"neighbour add {ip} lladdr {FAR_MAC} dev {ours}" for ip in neighbours))


@pytest.fixture
def make_rig(cleanup, scion_src, tmp_path):
    def make(settings, **router):
        folder = shutil.copytree(scion_src / "acceptance" / "router_multi" / "conf",
                                 tmp_path / "conf",
                                 ignore=lambda _, names: [name for name in names
                                                          if name.endswith(".toml")
                                                          and name != settings])
        config = yaml.load(graft("import", folder).stdout, yaml.BaseLoader)
        config["routers"]["brA"].update(router)
        config["directory"] = str(folder)
        rig = cleanup.enter_context(Rig(config, "brA"))
        wire(rig)
        rig.start()
        return rig

    return make


def braccept(rig, artifacts, *flags):
    """Returns the names of the cases, all of which passed."""
    result = rig.world.run(program("braccept"), "--artifacts", artifacts, "--log.console", "info",
                           *flags, check=False)
    output = result.stdout + result.stderr
    assert result.returncode == 0, output
    return re.findall(r"(\w+)\s+.*result.*expected packet was captured", output)


def total(rig, key):
    return sum(row[key] for row in rig.counters().values())


@pytest.mark.parametrize("xdp, mode", [("auto", "native"), ("off", "userspace")])
def test_all_cases_pass_and_are_forwarded_in_the_links_mode(make_rig, tmp_path, xdp, mode):
    rig = make_rig("router_nobfd.toml", xdp=xdp)
    rig.await_links(mode=mode)
    assert len(braccept(rig, tmp_path)) == 53
    print(rig.graft("show", "counters").stdout)
    forwarded = total(rig, "xdp_forwarded"), total(rig, "userspace_forwarded")
    assert forwarded == ((FORWARDING_CASES, 0) if mode == "native" else (0, FORWARDING_CASES))


def test_the_bfd_cases_pass(make_rig, tmp_path):
    assert len(braccept(make_rig("router.toml"), tmp_path, "--bfd")) == 2
