/* The forwarding core's environment in XDP, which is the state of the CPU that it runs on. */
#pragma once

#include "mac.h"

/* Reading a clock costs as much as half of the checks. Reading the jiffies is one load. */
CORE void tick(struct cpu_state *cpu)
{
	__u64 jiffies = bpf_jiffies64();

	if (RARELY(cpu->jiffies != jiffies)) {
		cpu->jiffies = jiffies;
		cpu->number = bpf_get_smp_processor_id();
		cpu->monotonic_ns = bpf_ktime_get_coarse_ns();
		cpu->wall_ms = bpf_ktime_get_tai_ns() / 1000000 - constants.tai_offset_ms;
	}
}

CORE __u64 wall_clock_ms(const struct packet *p)
{
	return ((const struct cpu_state *)p->env)->wall_ms;
}

CORE __be64 local_ia(const struct packet *p)
{
	return constants.ia;
}

CORE const struct interface_entry *interface_at(const struct packet *p, __u32 id)
{
	/* Linux 6.1 and 6.12 know no bound for a value whose bytes were swapped. */
	OPAQUE(id);
	return &tables.interfaces[(__u16)id];
}

CORE const struct link_entry *link_at(const struct packet *p, __u32 number)
{
	return &link_number(number)->core;
}

CORE bool link_is_down(const struct packet *p, const struct link_entry *link)
{
	return board.down[link->slot % MAX_LINKS];
}

CORE const struct destination *any_service(const struct packet *p)
{
	if (!constants.services.count)
		return NULL;

	__u64 choice = bpf_get_prandom_u32() % constants.services.count;

	OPAQUE(choice);
	return (const struct destination *)&constants.services.instances[choice % MAX_SERVICES];
}

/* It takes a key schedule for each hop field, which is better done with the CPU's AES. */
CORE enum reason check_hvf(const struct packet *p)
{
	return REASON_EPIC;
}
