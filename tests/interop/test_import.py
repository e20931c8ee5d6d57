"""An AS that ran the reference carries on with Graft, from what `graft import` makes of it."""

from harness import graft, wait_until
from harness.lab import read_yaml

CORE, TRANSIT, LEAF = (f"1-ff00:0:{number}" for number in (110, 111, 112))


def test_an_imported_transit_as_takes_over_from_the_reference(make_mixed_lab):
    lab = make_mixed_lab("chain", reference=[CORE, TRANSIT, LEAF], daemons=True)
    lab.await_stock_ping(LEAF, CORE)
    lab.stop(TRANSIT)
    path = lab.config(TRANSIT)
    places = "".join(f"{key}: {read_yaml(path)[key]}\n"
                     for key in ("state_directory", "runtime_directory"))
    path.write_text(graft("import", path.parent).stdout + places)
    lab.command("start", TRANSIT)
    lab.await_stock_ping(LEAF, CORE)
    lab.await_stock_ping(LEAF, TRANSIT)
    wait_until(lambda: lab.paths(TRANSIT, LEAF))
