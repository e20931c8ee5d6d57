# A carrier's gateway, on a machine of its own, which ends the tunnels of many customers. Three are
# shown; the test of this file adds more, up to 1,000 ASes and 100,000 prefixes.
isd_as: 1-ff00:0:110
core: true

routers:
  r1:
    address: 10.0.0.1:30042
    interfaces:
      1: {to: 1-ff00:0:111, link: child, local: 192.0.2.1:50000, remote: 192.0.2.2:50000}
      2: {to: 1-ff00:0:111, link: child, local: 192.0.2.5:50000, remote: 192.0.2.6:50000}
      3: {to: 1-ff00:0:112, link: child, local: 192.0.2.9:50000, remote: 192.0.2.10:50000}

control:
  c1: {address: 10.0.0.2:31000}

gateways:
  g1:
    address: 10.0.0.3:31100
    # Customers reach the carrier's networks, and each other, through here.
    advertise: [10.128.0.0/9, "fd02::/16"]
    # Each customer may announce only out of its own block, and send only from what it announced.
    accept:
      - {from: 1-ff00:0:111, prefixes: [10.128.2.0/23, "fd02:0:0:2::/63"]}
    max_prefixes: 200
    remotes:
      1-ff00:0:111: {paths: {count: 2}}
      # This one's prefixes are fixed here. They lie within the next one's: the longest match wins.
      1-ff00:0:112: {prefixes: [10.128.3.0/24, "fd02:0:0:3::/64"]}
      1-ff00:0:113: {prefixes: [10.128.0.0/16, "fd02::/48"]}
