# A customer's whole edge on one machine: router, control service and gateway. The hosts on the LAN
# know nothing of SCION. They have this machine as their IP router, which needs forwarding on:
#
#   sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
isd_as: 1-ff00:0:111

routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.2:50000, remote: 192.0.2.1:50000}
      2: {to: 1-ff00:0:110, link: parent, local: 192.0.2.6:50000, remote: 192.0.2.5:50000}

control:
  c1: {address: 10.0.0.1:31000}

gateways:
  g1:
    address: 10.0.0.1:31100 # frames go to the next port, and probes to the one after
    advertise: [10.128.2.0/24, "fd02:0:0:2::/64"] # the LAN
    accept: [10.128.0.0/9, "fd02::/16"] # what a remote gateway may claim
    paths: {count: 2} # flows use both uplinks
    remotes:
      1-ff00:0:110: {} # the carrier, whose prefixes are learnt
