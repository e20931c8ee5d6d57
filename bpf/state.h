/* The program's constants and maps. The controller sizes each map for the AS at hand. */
#pragma once

#include "forward/packet.h"
#include "maps.h"
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

/* Frozen before loading, so the verifier removes the branches that this AS never takes. */
const volatile struct constants constants = {};

/* Being mappable also aligns the values to cache lines. */
#define ARRAY(name, value_type)                         \
	struct {                                        \
		__uint(type, BPF_MAP_TYPE_ARRAY);       \
		__uint(map_flags, BPF_F_MMAPABLE);      \
		__uint(max_entries, 1);                 \
		__uint(key_size, sizeof(__u32));        \
		__uint(value_size, sizeof(value_type)); \
	} name SEC(".maps")

struct tables tables;
/* In a section of its own, and so in a map of its own, which outlasts the program. */
struct link_board board SEC(".data.board");

ARRAY(graft_cpus, struct cpu_state);
ARRAY(graft_counters, struct xdp_counters);
ARRAY(graft_manifest, __u64);

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_HOSTS);
	__uint(key_size, sizeof(struct address));
	__uint(value_size, sizeof(struct next_hop));
} graft_hosts SEC(".maps");

/* The devices on which the program runs in generic mode. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_LINKS);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(__u8));
} graft_generic SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(__u32));
} graft_capture SEC(".maps");

/* The verifier turns a lookup in an array into a few instructions. */
CORE void *element(void *array, __u32 index)
{
	return bpf_map_lookup_elem(array, &index);
}

CORE bool is_generic(__u32 ifindex)
{
	return bpf_map_lookup_elem(&graft_generic, &ifindex);
}

CORE struct cpu_state *this_cpu(void)
{
	return element(&graft_cpus, bpf_get_smp_processor_id());
}

CORE struct xdp_counters *counter_row(const struct cpu_state *cpu)
{
	return element(&graft_counters, cpu->number);
}

/* Linux 6.1 bounds only the very register that is compared, and no copy of it. */
CORE struct xdp_counters *counters_of(struct xdp_counters *row, __u64 link)
{
	OPAQUE(link);
	return RARELY(!row) || RARELY(link >= constants.link_count)
	               ? NULL
	               : field_at(row, link * sizeof(*row));
}

CORE const struct xdp_link *link_number(__u64 number)
{
	OPAQUE(number);
	return &tables.links[number % MAX_LINKS];
}

CORE const struct next_hop *host_at(struct address address)
{
	return bpf_map_lookup_elem(&graft_hosts, &address);
}

CORE const struct next_hop *ipv4_host_at(__be32 address)
{
	const struct near_host *near = &tables.hosts[host_place(address)];

	if (!RARELY(near->address != address))
		return &near->hop;
	return host_at((struct address){{0, 0, MAPPED_PREFIX, address}});
}

/* The core's link is the first member of ours. */
CORE const struct xdp_link *xdp_link_of(const struct link_entry *link)
{
	return (const struct xdp_link *)link;
}
