/* The privileged side of the routers, and the messages between it and their processes. */
#pragma once

#include "util/role.h"

/* To the child, first: the logbook's descriptor, and in "board" the address of the link board. */
#define MESSAGE_LOGBOOK "logbook"
/* To the child, last: "outside", a list of devices; "links", from link_text() to an ifindex or
 * ANY_DEVICE; and "unreachable", a list of links, so that it greets those that leave it. */
#define MESSAGE_DEVICES "devices"
/* To the child: a descriptor, for the "queue" of the "local" address. */
#define MESSAGE_SOCKET "socket"
/* To the keeper: "host", an address that XDP may lack a next hop for. */
#define MESSAGE_HOST "host"

#define ANY_DEVICE (-1)

extern const struct keeper_ops router_keeper;
