/*
 * What a network card does for the kernel. The TUN device trades packets of up to 64 KiB that stand
 * for many TCP segments or UDP datagrams, with a virtio header that says how to cut them. Cutting
 * and joining them here spares the kernel a system call and a trip through its stack for each.
 */
#pragma once

#include "gateway/ip.h"
#include <linux/virtio_net.h>

#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5 /* Linux 6.2 */
#endif

/* Gets a packet in two pieces, of which the first has at least the fixed IP header. */
typedef void segment_sink(void *arg, struct bytes head, struct bytes tail);

/*
 * Hands on the ordinary packets that `packet` stands for, with their checksums. It may write into
 * the packet. False if the virtio header does not fit it.
 */
bool offload_split(const struct virtio_net_hdr *offload, const struct ip_packet *packet,
                   segment_sink *sink, void *arg);

typedef void bundle_sink(void *arg, const struct virtio_net_hdr *offload, struct bytes packet);

typedef struct coalescer coalescer;

coalescer *coalescer_new(bool joins_udp, bundle_sink *sink, void *arg);
void coalescer_free(coalescer *self);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(coalescer, coalescer_free)

/* Hands the packet on, or holds a copy for those that follow. A flow keeps its order. */
void coalescer_add(coalescer *self, const struct ip_packet *packet);
void coalescer_flush(coalescer *self);
