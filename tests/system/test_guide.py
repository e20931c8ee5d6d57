from harness import veth
from harness.guide import Machine, follow


def test_the_guide_leads_from_bare_machines_to_a_ping(make_namespace, tmp_path):
    core, leaf = make_namespace(), make_namespace()
    veth((core, "eth0", "192.0.2.1/24"), (leaf, "eth0", "192.0.2.2/24"))
    printed = follow("first-ping.md", {"core": Machine(core, tmp_path / "core"),
                                       "leaf": Machine(leaf, tmp_path / "leaf")})
    assert "bytes from 1-ff00:0:110,127.0.0.1" in printed
    assert "bytes from 1-ff00:0:111,127.0.0.1" in printed
