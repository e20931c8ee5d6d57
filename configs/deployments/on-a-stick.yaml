# A router on a stick: the AS's hosts and all links are on one device. Only addresses then tell a
# neighbour from a host, so the switch or IP router in front must keep neighbours from forging them.
#
#   ip address add 10.0.0.1/24 dev eth0
#   ip address add 192.0.2.1/31 dev eth0
#   ip address add 198.51.100.0/31 dev eth0
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.1:50000, remote: 192.0.2.0:50000}
      2: {to: 1-ff00:0:112, link: child, local: 198.51.100.0:50000, remote: 198.51.100.1:50000}
control:
  c1: {address: 10.0.0.1:30252}
