# Jumbo frames. `mtu` is what beacons announce: the device's MTU less 28 bytes of IPv4 and UDP.
# What the router enforces is the MTU of the device and the route.
#
#   ip link set eth0 mtu 9000                  # and likewise eth1 and eth2
isd_as: 1-ff00:0:111
mtu: 8972
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1:
        {to: 1-ff00:0:110, link: parent, mtu: 8972,
         local: 192.0.2.1:50000, remote: 192.0.2.0:50000}
      2:
        {to: 1-ff00:0:112, link: child, mtu: 8972,
         local: 198.51.100.0:50000, remote: 198.51.100.1:50000}
control:
  c1: {address: 10.0.0.1:30252}
