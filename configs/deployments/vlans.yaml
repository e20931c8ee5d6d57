# Links on tagged VLANs of one trunk, whose untagged traffic is the AS's own. XDP runs on the trunk
# and has to see the tags, so the NIC must not strip them.
#
#   ethtool -K eth0 rxvlan off
#   ip address add 10.0.0.1/24 dev eth0
#   ip link add link eth0 name eth0.10 up type vlan id 10
#   ip address add 192.0.2.1/31 dev eth0.10
#   ip link add link eth0 name eth0.20 up type vlan id 20
#   ip address add 198.51.100.0/31 dev eth0.20
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.1:50000, remote: 192.0.2.0:50000}
      2: {to: 1-ff00:0:112, link: child, local: 198.51.100.0:50000, remote: 198.51.100.1:50000}
control:
  c1: {address: 10.0.0.1:30252}
