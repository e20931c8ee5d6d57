"""A whole network of Graft ASes."""

import pytest

from harness.mesh import interfaces_of, ping_over_every_path


def check_every_kind_of_path(lab, listed):
    def routes(source, destination):
        return [[ia for ia, _ in interfaces_of(path)[1::2]] for path in listed[source, destination]]

    assert ["1-ff00:0:12", "1-ff00:0:15"] in routes("1-ff00:0:14", "1-ff00:0:15"), "a shortcut"
    assert ["1-ff00:0:14", "2-ff00:0:22", "2-ff00:0:23"] in routes("1-ff00:0:16", "2-ff00:0:23"), \
        "over a peering link"
    used = {interface for paths in listed.values() for path in paths
            for interface in interfaces_of(path)}
    assert used == {(link[end]["isd_as"], link[end]["interface"])
                    for link in lab.links for end in ("from", "to")}


@pytest.mark.timeout(900)
def test_every_as_pings_every_other_over_every_path_through_xdp(make_lab):
    lab = make_lab("three-isds")
    listed = ping_over_every_path(lab, lambda listed: check_every_kind_of_path(lab, listed))
    print(sum(map(len, listed.values())), "paths")
