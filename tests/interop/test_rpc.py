"""Each RPC stack between ASes, in both directions."""

import pytest

CORE, TRANSIT, LEAF = "1-ff00:0:110", "1-ff00:0:111", "1-ff00:0:112"
BRISK = {f"{task}_interval": "1s" for task in ("origination", "propagation", "registration")}


@pytest.mark.parametrize("stack", ["grpc", "connectrpc"])
@pytest.mark.parametrize("theirs", [[TRANSIT], [CORE, LEAF]], ids=["transit", "ends"])
def test_a_reference_with_only_one_stack_is_called_and_served(make_mixed_lab, stack, theirs):
    """Each ping needs beacons, certificates, a registration and a lookup to have crossed."""
    only = {"control": {"rpc": {"server_protocol": stack, "client_protocol": stack}}}
    lab = make_mixed_lab("chain", reference=theirs, toml=only, config={"beaconing": BRISK})
    lab.await_stock_ping(TRANSIT, LEAF)
    lab.await_stock_ping(LEAF, TRANSIT)
