/*
 * NTF_USE has the kernel resolve or confirm an entry, as if a packet had been sent there. But it
 * also counts as an operator's change, which strips an entry of being permanent and of its flags.
 * The mirror can lag, so the kernel is asked what it has just before.
 */
#include "datapath/neighbours.h"

#include "util/log.h"
#include <errno.h>
#include <linux/rtnetlink.h>

#define RESOLVED (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

struct neighbour_key {
	int ifindex;
	struct ip ip;
	uint16_t zero;
};

struct neighbour {
	struct neighbour_key key;
	uint8_t mac[ETH_ALEN];
	uint8_t flags;
	uint32_t extended_flags;
	bool resolved, stale;
	bool used;
	bool unannounced; /* learnt by asking, so its notification is still news */
};

struct neighbours {
	netlink *requests;
	GHashTable *resolved;
};

static unsigned key_hash(const void *key)
{
	return bytes_hash(key, sizeof(struct neighbour_key));
}

static gboolean key_equal(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct neighbour_key)) == 0;
}

struct neighbours *neighbours_new(netlink *requests)
{
	struct neighbours *table = g_new(struct neighbours, 1);

	*table = (struct neighbours){requests,
	                             g_hash_table_new_full(key_hash, key_equal, g_free, NULL)};
	return table;
}

void neighbours_free(struct neighbours *table)
{
	if (table)
		g_hash_table_unref(table->resolved);
	g_free(table);
}

static void read_neighbour(void *arg, const struct nlmsghdr *message)
{
	const struct ndmsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *at[NDA_MAX + 1] = {0};
	struct neighbour *neighbour = arg;

	netlink_attributes(message, sizeof(*header), at, G_N_ELEMENTS(at));
	*neighbour = (struct neighbour){
		.key.ifindex = header->ndm_ifindex,
		.flags = header->ndm_flags,
		.extended_flags = netlink_number(at[NDA_FLAGS_EXT]),
		.stale = header->ndm_state & NUD_STALE,
	};
	if (header->ndm_family == AF_INET || header->ndm_family == AF_INET6)
		neighbour->key.ip = netlink_ip(at[NDA_DST]);
	neighbour->resolved = neighbour->key.ip.family && message->nlmsg_type == RTM_NEWNEIGH &&
	                      header->ndm_state & RESOLVED &&
	                      netlink_mac(at[NDA_LLADDR], neighbour->mac);
}

static struct neighbour *remember(struct neighbours *table, const struct neighbour *neighbour)
{
	struct neighbour *copy = g_memdup2(neighbour, sizeof(*neighbour));

	g_hash_table_add(table->resolved, copy);
	return copy;
}

static void remember_if_resolved(void *table, const struct nlmsghdr *message)
{
	struct neighbour neighbour;

	read_neighbour(&neighbour, message);
	if (neighbour.resolved)
		remember(table, &neighbour);
}

bool neighbours_read(struct neighbours *table)
{
	netlink_request(table->requests, RTM_GETNEIGH, NLM_F_DUMP, &(struct ndmsg){0},
	                sizeof(struct ndmsg));
	return netlink_mirror(table->requests, &table->resolved, remember_if_resolved, table);
}

static struct nlmsghdr *request(struct neighbours *table, uint16_t type, uint16_t flags,
                                const struct neighbour_key *key, uint8_t entry_flags)
{
	struct ndmsg header = {.ndm_family = key->ip.family,
	                       .ndm_ifindex = key->ifindex,
	                       .ndm_flags = entry_flags};
	struct nlmsghdr *message =
		netlink_request(table->requests, type, flags, &header, sizeof(header));

	netlink_put_ip(message, NDA_DST, &key->ip);
	return message;
}

/* Returns the entry as the kernel had it. */
static struct neighbour use(struct neighbours *table, const struct neighbour_key *key)
{
	struct neighbour current = {0};

	request(table, RTM_GETNEIGH, 0, key, 0);

	bool exists = netlink_call(table->requests, read_neighbour, &current);

	if (current.extended_flags & NTF_EXT_MANAGED || (current.resolved && !current.stale))
		return current;

	struct nlmsghdr *update =
		request(table, RTM_NEWNEIGH, exists ? 0 : NLM_F_CREATE | NLM_F_EXCL, key,
	                current.flags | NTF_USE);

	if (current.extended_flags)
		mnl_attr_put_u32(update, NDA_FLAGS_EXT, current.extended_flags);
	if (!netlink_call(table->requests, NULL, NULL))
		log_debug("cannot resolve %s: %s", ip_str(&key->ip), g_strerror(errno));
	return current;
}

bool neighbours_notice(struct neighbours *table, const struct nlmsghdr *message, struct ip *ip)
{
	struct neighbour fresh;

	read_neighbour(&fresh, message);
	*ip = fresh.key.ip;
	if (!fresh.resolved)
		return g_hash_table_remove(table->resolved, &fresh.key);

	struct neighbour *known = g_hash_table_lookup(table->resolved, &fresh.key);

	if (!known || known->unannounced || memcmp(known->mac, fresh.mac, ETH_ALEN) != 0)
		return remember(table, &fresh);
	known->stale = fresh.stale;
	if (known->stale && known->used)
		use(table, &known->key);
	return false;
}

const uint8_t *neighbours_resolve(struct neighbours *table, int ifindex, const struct ip *ip)
{
	struct neighbour_key key = {ifindex, *ip};
	struct neighbour *known = g_hash_table_lookup(table->resolved, &key);

	/* A dump can also skip an entry, and does not say so. */
	if (!known) {
		struct neighbour current = use(table, &key);

		if (!current.resolved)
			return NULL;
		known = remember(table, &current);
		known->unannounced = true;
	} else if (known->stale && !known->used) {
		use(table, &key);
	}
	known->used = true;
	return known->mac;
}

bool neighbours_contain(const struct neighbours *table, int ifindex, const struct ip *ip)
{
	return g_hash_table_contains(table->resolved, &(struct neighbour_key){ifindex, *ip});
}

GArray *neighbours_list(const struct neighbours *table)
{
	GArray *ips = g_array_new(false, false, sizeof(struct ip));
	const struct neighbour_key *key;
	GHashTableIter each;

	g_hash_table_iter_init(&each, table->resolved);
	while (g_hash_table_iter_next(&each, (void **)&key, NULL))
		g_array_append_val(ips, key->ip);
	return ips;
}
