# Two machines, each with a link to the same parent, so that either may fail. Both run this same
# file with the same keys/; each starts the router and the control service whose address it has.
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:110, link: parent, local: 192.0.2.1:50000, remote: 192.0.2.0:50000}
  r2:
    address: 10.0.0.2:30042
    interfaces:
      2: {to: 1-ff00:0:110, link: parent, local: 192.0.2.3:50000, remote: 192.0.2.2:50000}
      3: {to: 1-ff00:0:112, link: child, local: 198.51.100.0:50000, remote: 198.51.100.1:50000}
control:
  c1: {address: 10.0.0.1:30252}
  c2: {address: 10.0.0.2:30252}
