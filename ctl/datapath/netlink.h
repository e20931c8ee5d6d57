/* Netlink sockets, on libmnl: one kind for questions and commands, one for notifications. */
#pragma once

#include "scion/addr.h"
#include "util/loop.h"
#include <libmnl/libmnl.h>
#include <linux/if_ether.h>

typedef void netlink_handler(void *arg, const struct nlmsghdr *message);

typedef struct netlink netlink;

/* `bus` is NETLINK_ROUTE or NETLINK_GENERIC. */
netlink *netlink_open(int bus, struct error *err);
void netlink_close(netlink *sock);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(netlink, netlink_close)

/* Starts the socket's one request, with a copy of its family's header. Attributes may follow. */
struct nlmsghdr *netlink_request(netlink *sock, uint16_t type, uint16_t flags, const void *header,
                                 size_t header_len);
/*
 * Sends it and waits. `reply`, which may be NULL, gets each answer and must not use the socket.
 * False, with errno, if the kernel refused; EINTR means that a dump changed while it was read.
 */
bool netlink_call(netlink *sock, netlink_handler *reply, void *arg);
/*
 * The same for a dump, from which `reply` fills a new, empty `*mirror`. If the dump fails, the old
 * entries that it did not bring are kept.
 */
bool netlink_mirror(netlink *sock, GHashTable **mirror, netlink_handler *reply, void *arg);

/* These fill `table`, which the caller has zeroed, by attribute type. */
void netlink_attributes(const struct nlmsghdr *message, size_t header_len,
                        const struct nlattr **table, size_t count);
void netlink_nested(const struct nlattr *nest, const struct nlattr **table, size_t count);

/* An attribute that is missing or of another size reads as zero. */
uint32_t netlink_number(const struct nlattr *attribute);
struct ip netlink_ip(const struct nlattr *attribute);
bool netlink_mac(const struct nlattr *attribute, uint8_t mac[ETH_ALEN]);
void netlink_put_ip(struct nlmsghdr *message, uint16_t type, const struct ip *ip);

struct netlink_watch;

/* `groups` ends with 0. After lost notifications, `notified` is called with a NULL message. */
struct netlink_watch *netlink_watch_new(struct event_base *loop, int bus, const unsigned *groups,
                                        netlink_handler *notified, void *arg, struct error *err);
void netlink_watch_free(struct netlink_watch *watch);
