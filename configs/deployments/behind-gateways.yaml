# Neighbours and hosts that are some IP routers away. Graft follows the kernel's routes, whoever
# installs them, so there is nothing more to say here.
#
#   ip address add 10.0.0.1/24 dev eth0
#   ip route add 10.0.0.0/8 via 10.0.0.254     # the rest of the AS
#   ip address add 192.0.2.1/24 dev eth1
#   ip route add default via 192.0.2.254
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.1:50000, remote: 198.51.100.10:50000}
      2: {to: 1-ff00:0:112, link: child, local: 192.0.2.1:50001, remote: 198.51.100.12:50000}
control:
  c1: {address: 10.0.0.1:30252}
