# An AS on a single machine, joined to its parent by WireGuard or OpenVPN, as in SCIONLab. Neither
# loopback nor a tunnel is Ethernet, so both take the userspace path, unasked. The tunnel may come
# up after Graft has started.
isd_as: 1-ff00:0:111
routers:
  r1:
    address: 127.0.0.1:30042
    interfaces:
      1:
        to: 1-ff00:0:110
        link: parent
        mtu: 1392 # the tunnel's 1420, less IPv4 and UDP
        local: 10.8.0.2:50000
        remote: 10.8.0.1:50000
control:
  c1: {address: 127.0.0.1:30252}
