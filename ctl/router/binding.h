/*
 * A local underlay address. It has several sockets, among which the kernel sorts what arrives, so
 * that a flood of data overflows its own queue and leaves BFD and beacons alone. The keeper opens
 * them, and so packets wait there while a router process is being restarted.
 */
#pragma once

#include "config/config.h"
#include <netinet/in.h>

enum queue {
	QUEUE_DATA,
	QUEUE_CONTROL, /* on a one-hop path, or from or for a control service */
	QUEUE_BFD,
	QUEUE_COUNT
};

struct binding {
	struct endpoint local;
	int fds[QUEUE_COUNT]; /* -1 until known */
};

/* Without sockets. */
struct binding binding_closed(const struct endpoint *local);
void binding_close(struct binding *binding);
/* Whether nothing in this network namespace listens there. */
bool binding_is_free(const struct endpoint *local);
/* The address need not exist yet. */
struct binding *binding_open(const struct endpoint *local, const as_config *config,
                             struct error *err);
/* For a new version of the AS file, whose control services may be others. */
bool binding_sort(const struct binding *binding, const as_config *config);
void binding_free(void *binding);

/* A set of bindings, or of what begins with one, which is looked up by endpoint. */
GHashTable *binding_set_new(GDestroyNotify release);

/* Never blocks. False, with errno, if it was not sent. */
bool binding_send(const struct binding *binding, enum queue queue, const struct endpoint *to,
                  struct bytes datagram);
/* The longest datagram that reaches `to` whole, or 0 if that is unknown. */
size_t binding_mtu(const struct binding *binding, const struct endpoint *to);
/* How many datagrams the kernel has dropped because they were not read in time. */
uint64_t binding_overflows(const struct binding *binding);
/* The share of a queue's send buffer, in percent, that datagrams still in the kernel take up. */
unsigned binding_backlog(const struct binding *binding, enum queue queue);
/* What IP and UDP add to a datagram. */
size_t underlay_overhead(const struct ip *ip);

/* Room for what recvmsg() says of a datagram's origin. */
struct postmark {
	struct sockaddr_in6 source;
	char control[CMSG_SPACE(sizeof(struct in6_pktinfo))] __attribute__((aligned(8)));
	struct iovec content;
};

void postmark_prepare(struct postmark *postmark, struct msghdr *header, void *buffer, size_t size);
int postmark_device(struct msghdr *header);
