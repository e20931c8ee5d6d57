# Every kind of path in 15 ASes: parallel and multi-homed links, shortcuts, peering within and
# between ISDs, up to three routers in an AS, two control services, and both IP versions.
ases:
  1-ff00:0:10: {core: true}
  1-ff00:0:11: {core: true, ip: 6}
  1-ff00:0:12: {controls: 2}
  1-ff00:0:13: {ip: 6, mtu: 1400}
  1-ff00:0:14:
  1-ff00:0:15: {ip: 6}
  1-ff00:0:16:
  2-ff00:0:20: {core: true, mtu: 1350}
  2-ff00:0:21: {core: true, ip: 6, voting: false, authoritative: false, issuing: false}
  2-ff00:0:22: {ip: 6}
  2-ff00:0:23:
  2-ff00:0:24:
  3-64512: {core: true}
  3-64513: {ip: 6}
  3-64514:

links:
  - {from: "1-ff00:0:10#1", to: "1-ff00:0:11#1", link: core}
  - {from: "1-ff00:0:10-r2#2", to: "2-ff00:0:20#1", link: core, ip: 6}
  - {from: "1-ff00:0:11#2", to: "3-64512#1", link: core, mtu: 1280}
  - {from: "2-ff00:0:20#2", to: "2-ff00:0:21#1", link: core}
  - {from: "2-ff00:0:21-r2#2", to: "3-64512#2", link: core, ip: 6}

  - {from: "1-ff00:0:10#3", to: "1-ff00:0:12#1", link: child}
  - {from: "1-ff00:0:11-r2#3", to: "1-ff00:0:13#1", link: child, ip: 6}
  - {from: "1-ff00:0:12-r2#2", to: "1-ff00:0:14#1", link: child}
  - {from: "1-ff00:0:12-r3#3", to: "1-ff00:0:15#1", link: child, ip: 6}
  - {from: "1-ff00:0:13#2", to: "1-ff00:0:15-r2#2", link: child}
  - {from: "1-ff00:0:14#2", to: "1-ff00:0:16#65535", link: child, switched: true}
  - {from: "2-ff00:0:20-r2#3", to: "2-ff00:0:22#1", link: child}
  - {from: "2-ff00:0:22#2", to: "2-ff00:0:23#1", link: child, ip: 6}
  - {from: "2-ff00:0:22-r2#3", to: "2-ff00:0:23#2", link: child, mtu: 1300}
  - {from: "2-ff00:0:22#4", to: "2-ff00:0:24#1", link: child}
  - {from: "3-64513#1", to: "3-64512#3", link: parent}
  - {from: "3-64514#1", to: "3-64513#2", link: parent, ip: 6}

  - {from: "1-ff00:0:12-r2#4", to: "1-ff00:0:13#3", link: peer}
  - {from: "1-ff00:0:14#3", to: "2-ff00:0:22-r2#5", link: peer, ip: 6}
  - {from: "2-ff00:0:24#2", to: "3-64514#2", link: peer}
