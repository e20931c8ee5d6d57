# Many neighbours on the switch of an Internet exchange. All links share one local address and
# port; the neighbour's address says which link a packet came over.
#
#   ip address add 10.0.0.1/24 dev eth0
#   ip address add 192.0.2.1/24 dev eth1       # the peering LAN
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.1:50000, remote: 192.0.2.10:50000}
      2: {to: 1-ff00:0:112, link: child, local: 192.0.2.1:50000, remote: 192.0.2.12:50000}
      3: {to: 1-ff00:0:113, link: child, local: 192.0.2.1:50000, remote: 192.0.2.13:50000}
      4: # a peering link also needs the ID that the neighbour gives it
        {to: 2-ff00:0:211, link: peer, remote_interface: 7,
         local: 192.0.2.1:50000, remote: 192.0.2.21:50000}
control:
  c1: {address: 10.0.0.1:30252}
