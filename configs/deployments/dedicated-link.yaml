# One router with a cable of its own to each neighbour. No device is named here: Graft finds each
# from the addresses, and follows when they move.
#
#   ip address add 10.0.0.1/24 dev eth0        # the AS's own network
#   ip address add 192.0.2.1/31 dev eth1
#   ip address add 198.51.100.0/31 dev eth2
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.1:50000, remote: 192.0.2.0:50000}
      2:
        to: 1-ff00:0:112
        link: child
        local: 198.51.100.0:50000
        remote: 198.51.100.1:50000
        bfd: {transmit: 50ms, receive: 50ms} # a short cable can afford to notice a cut sooner
control:
  c1: {address: 10.0.0.1:30252}
