# Each link has its own IP version, and XDP exchanges one header for the other. IPv6's is 20 bytes
# longer, so on 1500-byte Ethernet it leaves 1452 for SCION where IPv4 leaves 1472.
isd_as: 1-ff00:0:111
mtu: 1452 # inside the AS
routers:
  r1:
    address: "[fd00::1]:30042"
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, mtu: 1472, local: 192.0.2.1:50000, remote: 192.0.2.0:50000}
      2:
        to: 1-ff00:0:112
        link: child
        mtu: 1452
        local: "[2001:db8::1]:50000"
        remote: "[2001:db8::2]:50000"
control:
  c1: {address: "[fd00::1]:30252"}
