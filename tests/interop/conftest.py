import pytest

from harness.reference import SCION_BIN, SCION_SRC, MixedLab


@pytest.fixture(scope="session", autouse=True)
def reference_binaries():
    if not SCION_BIN:
        pytest.skip("set SCION_BIN to a folder with the reference's binaries")


@pytest.fixture(scope="session")
def scion_src():
    if not SCION_SRC:
        pytest.skip("set SCION_SRC to the reference's source tree")
    return SCION_SRC


@pytest.fixture(scope="session")
def default_topo(scion_src):
    return scion_src / "topology" / "default.topo"


@pytest.fixture
def make_mixed_lab(cleanup):
    """Takes the arguments of MixedLab, and gives a lab that lasts until the test ends."""
    return lambda *args, **keys: cleanup.enter_context(MixedLab(*args, **keys))
