import shutil

from harness.guide import Machine, follow

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"


def test_the_guide_moves_a_transit_as_over_from_the_reference(make_mixed_lab, tmp_path):
    lab = make_mixed_lab("chain", reference=[CORE, TRANSIT, LEAF], compact=True)
    lab.await_stock_ping(LEAF, CORE)
    replaced = [f"{TRANSIT}/r1", f"{TRANSIT}/c1"]
    machine = Machine(lab.namespace(replaced[0]), tmp_path)
    shutil.copytree(lab.config(TRANSIT).parent, tmp_path / "etc" / "scion",
                    ignore=shutil.ignore_patterns("graft.yaml", "run", "state", "h1.*", "*.db*"))
    for settings in (tmp_path / "etc" / "scion").glob("*.toml"):
        settings.write_text(settings.read_text().replace(str(lab.config(TRANSIT).parent),
                                                         "/etc/scion"))

    printed = follow("migrating.md", {"router": machine}, lambda: lab.stop(*replaced),
                     then=lambda: lab.await_stock_ping(LEAF, CORE))
    assert f"bytes from {lab.host(CORE)}" in printed and "native" in printed
