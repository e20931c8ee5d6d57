/* Between a gateway and its keeper, beside what trust_keeper sends. */
#pragma once

/* To the child: the TUN device's descriptor, and {"udp_offload": whether it has that}. */
#define MESSAGE_DEVICE "gateway_device"
/* To the keeper: the data socket, to be given larger buffers than a child may ask for. */
#define MESSAGE_SOCKET "gateway_socket"
/* To the keeper: {"isd_as": text, "prefixes": an array of struct prefix}, all learnt from there. */
#define MESSAGE_LEARNT "gateway_learnt"
