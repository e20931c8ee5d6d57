/* The privileged side of the routers, and the messages between it and their processes. */
#pragma once

#include "util/role.h"

/* To the child, first: the logbook's descriptor, and in "board" the address of the link board. */
#define MESSAGE_LOGBOOK "logbook"
/*
 * To the child, last: "outside", a list of devices, and "links" by link_text(). Each has "device",
 * an ifindex or ANY_DEVICE; "dark", if that has no carrier; and "cut", which is there only so that
 * a link that is mended causes a message, and with it a BFD packet.
 */
#define MESSAGE_DEVICES "devices"
/* To the child: a descriptor, for the "queue" of the "local" address. */
#define MESSAGE_SOCKET "socket"
/* To the keeper: "host", an address that XDP may lack a next hop for. */
#define MESSAGE_HOST "host"

#define ANY_DEVICE (-1)

extern const struct keeper_ops router_keeper;
