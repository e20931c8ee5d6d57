# The demo's network. Two paths join the leaves: over the cores, and over the peering link.
#
#      ISD 1      1-ff00:0:110 ========= 2-ff00:0:210      ISD 2
#                      |                      |
#                 1-ff00:0:111 - - - - - 2-ff00:0:211
#                      |                      |
#                 1-ff00:0:112           2-ff00:0:212
ases:
  1-ff00:0:110: {core: true}
  1-ff00:0:111:
  1-ff00:0:112: {gateways: 1} # and behind it a plain IP host, 10.128.3.100
  2-ff00:0:210: {core: true}
  2-ff00:0:211: {ip: 6}
  2-ff00:0:212: {ip: 6, gateways: 1} # 10.128.6.100

links:
  - from: 1-ff00:0:110#1
    to: 2-ff00:0:210#1
    link: core
    config: # keys for the two interfaces in the AS files
      info: {latency: 40ms, bandwidth: 100Gbit/s}
  - {from: "1-ff00:0:110#2", to: "1-ff00:0:111#1", link: child}
  - {from: "1-ff00:0:111#2", to: "1-ff00:0:112#1", link: child}
  - {from: "2-ff00:0:210#2", to: "2-ff00:0:211#1", link: child, ip: 6}
  - {from: "2-ff00:0:211#2", to: "2-ff00:0:212#1", link: child, ip: 6}
  # "-r2" puts this end on a second router.
  - {from: "1-ff00:0:111-r2#3", to: "2-ff00:0:211#3", link: peer, mtu: 1400}
