isd_as: 1-ff00:0:111
dispatched_ports: 31000-32767
user: graft
accepted_key: keys/master1.key
x-link: &link {to: 1-ff00:0:110, link: parent, bfd: {multiplier: 5}}
routers:
  r1:
    address: 10.0.0.1:30042
    bfd: off
    interfaces:
      1:
        <<: *link
        local: 192.0.2.1:50000
        remote: 192.0.2.2:50000
        info: {latency: 5ms, bandwidth: 2.5Gbit/s, medium: direct, latitude: 47.2, longitude: -8.5,
               place: Zürich, crossings: {2: {latency: 1ms, bandwidth: 1Mbit/s, hops: 2}}}
      2: {to: 2-20, link: peer, remote_interface: 7, local: "[fd00::1]:1", remote: "[fd00::2]:1"}
control:
  c1: {address: 10.0.0.1:30252, daemon: 127.0.0.1:30255}
hosts:
  laptop: {address: 10.0.0.7}
metrics:
  m1: {address: 10.0.0.1:9090}
gateways:
  g1:
    address: 10.0.0.1:31100
    interfaces: [1]
    routes: {table: 100, source_ipv4: 10.0.0.1}
    advertise: [192.168.1.0/24, {to: 1-0, not_to: 1-5, prefixes: ["2001:db8:1::/48"]}]
    accept: [{from: 2-0, prefixes: [10.64.0.0/10], except: [10.64.0.0/24], allow: false}]
    paths: {count: 2, acl: "- 3, +", sequence: "0* 1-2 0*", max_latency: 50ms}
    remotes: {2-21: {paths: {prefer: latency}}, 1-12: 192.168.2.0/24}
beaconing:
  note: hello
  policy: {best_set_size: 50, exclude: [3-0], selection: diversity, diversity: {alpha: 2}}
  propagation: {transit: [{from: 2-0, to: 1-12, allow: false}]}
ca: on
renewal: {before: 1d, ca: 1-ff00:0:110}
