#include "datapath/constants.h"

#include "datapath/entries.h"
#include <endian.h>
#include <sys/timex.h>

#define MAX_SEED_ATTEMPTS 1000

static uint32_t checksum_part(const void *bytes, size_t len)
{
	uint64_t sum = 0;

	FOR_EACH(half, (const uint16_t *)bytes, len / 2)
		sum += *half;
	return sum % 0xffff;
}

static struct xdp_link xdp_link_of(struct link_entry core, const struct endpoint *local,
                                   const struct endpoint *remote)
{
	struct xdp_link link = {.core = core, .ipv6 = local->ip.family == AF_INET6};
	__be16 ports[] = {htobe16(remote->port), htobe16(local->port)};
	size_t len = ip_len(&local->ip);

	link.takes = link.ipv6 * TAKES_IPV6 + !remote->port * TAKES_ANYONE;
	memcpy(mempcpy(link.addresses, remote->ip.bytes, len), local->ip.bytes, len);
	memcpy(&link.ports, ports, sizeof(ports));
	link.address_sum = checksum_part(link.addresses, sizeof(link.addresses));
	link.flow_sum = link.address_sum + checksum_part(ports, sizeof(ports));
	return link;
}

/* Whether an entry for anyone's packets to the local end of this link is still to be made. */
static bool is_first_at_address(const struct link_list *links, const struct link_spec *link)
{
	FOR_EACH(other, links->links, links->count)
		if ((other < link || other->kind == LINK_INTERNAL) &&
		    endpoint_equal(&other->local, &link->local))
			return false;
	return true;
}

/* Returns how many entries there are with them, even if not all fit. */
static size_t add_stranger_catchers(struct tables *table, const struct link_list *links)
{
	size_t count = links->count;

	for (size_t i = 0; i < links->count; i++) {
		const struct link_spec *link = &links->links[i];

		if (link->kind != LINK_EXTERNAL || !is_first_at_address(links, link) ||
		    count++ >= MAX_LINKS)
			continue;
		table->links[count - 1] =
			xdp_link_of(table->links[i].core, &link->local, &(struct endpoint){0});
	}
	return count;
}

/* False if a chain gets too long. */
static bool chain_links(struct tables *table, size_t count, const __u64 *seeds)
{
	uint8_t lengths[G_N_ELEMENTS(table->buckets)] = {0};

	FOR_EACH(bucket, table->buckets, G_N_ELEMENTS(table->buckets))
		*bucket = NO_LINK;
	FOR_EACH(link, table->links, count) {
		uint64_t hash = seeds[SEED_COUNT - 1] * link->ports;

		for (int i = 0; i < ADDRESS_WORDS(true); i++)
			hash += hash_term(seeds[i], i, link->addresses[i]);
		hash >>= 64 - BUCKET_BITS;
		if (++lengths[hash] > MAX_CHAIN)
			return false;
		link->chain = table->buckets[hash];
		table->buckets[hash] = link - table->links;
	}
	return true;
}

/* Multiplication by x in the field of FIPS 197. */
static uint8_t twice(uint8_t byte)
{
	return byte << 1 ^ (byte >> 7) * 0x1b;
}

static uint32_t rotate_left(uint32_t word, unsigned bits)
{
	return word << bits | word >> (-bits & 31);
}

/* The inverse in the field, found through the powers of 3, and then the affine map. */
static void make_sbox(uint8_t sbox[256])
{
	uint8_t powers[255], power = 1;

	for (int i = 0; i < 255; i++, power ^= twice(power))
		powers[i] = power;
	sbox[0] = 0x63;
	for (int i = 0; i < 255; i++) {
		unsigned inverse = powers[(255 - i) % 255];
		unsigned spread =
			inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4;

		sbox[powers[i]] = spread ^ spread >> 8 ^ 0x63;
	}
}

/* A column in the form that bpf/aes.h describes. */
static uint64_t spread(uint32_t column)
{
	uint64_t rows = 0;

	for (int row = 0; row < 4; row++)
		rows |= (column >> 8 * row & 0xff) * sizeof(uint64_t) << 16 * row;
	return rows;
}

static void make_aes_tables(__u64 tables[4][256])
{
	uint8_t sbox[256];

	make_sbox(sbox);
	for (int i = 0; i < 256; i++) {
		uint32_t once = sbox[i], doubled = twice(once);
		uint32_t column = doubled | once << 8 | once << 16 | (doubled ^ once) << 24;

		for (int row = 0; row < 4; row++)
			tables[row][i] = spread(rotate_left(column, 8 * row));
	}
}

static void expand_key(struct aes_key *expanded, const struct forwarding_key *key,
                       const uint8_t sbox[256])
{
	uint32_t rounds[AES_FULL_ROUNDS + 2][4];
	uint8_t *bytes = (uint8_t *)rounds, round_constant = 1;

	memcpy(bytes, key->aes, KEY_LEN);
	for (size_t i = KEY_LEN; i < sizeof(rounds); i++) {
		size_t column = i % KEY_LEN / 4, row = i % 4;
		uint8_t mixed = column ? bytes[i - 4] : sbox[bytes[i - row - 4 + (row + 1) % 4]];

		bytes[i] = bytes[i - KEY_LEN] ^ mixed;
		if (i % KEY_LEN == 0) {
			bytes[i] ^= round_constant;
			round_constant = twice(round_constant);
		}
	}
	for (size_t i = 0; i < KEY_LEN; i++)
		bytes[i] ^= key->subkey[i];
	memcpy(expanded->first, rounds[0], sizeof(expanded->first));
	for (int i = 0; i < 4 * AES_FULL_ROUNDS; i++)
		expanded->spread[i / 4][i % 4] = spread(rounds[1 + i / 4][i % 4]);
	memcpy(&expanded->last, rounds[AES_FULL_ROUNDS + 1], MAC_LEN);
	explicit_bzero(rounds, sizeof(rounds));
}

/* The only clock in BPF that follows the wall clock is TAI. */
static int64_t tai_offset_ms(void)
{
	struct timex state = {0};

	return adjtimex(&state) < 0 ? 0 : state.tai * INT64_C(1000);
}

void fill_constants(struct constants *constants, const as_config *config,
                    const struct forwarding_keys *keys)
{
	uint8_t sbox[256];

	*constants = (struct constants){.ia = htobe64(config->ia),
	                                .tai_offset_ms = tai_offset_ms(),
	                                .services = services_of(config),
	                                .key_count = keys->count,
#define X(name, rate) .punt_interval_ns[PUNT_##name] = SECOND / MAX(rate, 1),
	                                PUNT_CLASSES(X)
#undef X
	};
	make_sbox(sbox);
	for (size_t i = 0; i < keys->count; i++)
		expand_key(&constants->keys[i], &keys->keys[i], sbox);
}

bool fill_tables(struct tables *table, struct constants *constants, const as_config *config,
                 const struct link_list *links, const struct link_board *board, struct error *err)
{
	for (size_t i = 0; i < MIN(links->count, MAX_LINKS); i++)
		table->links[i] = xdp_link_of(link_entry_of(config, links, i, board),
		                              &links->links[i].local, &links->links[i].remote);

	size_t count = add_stranger_catchers(table, links);

	if (count > MAX_LINKS)
		return fail(err, "XDP takes at most %d links and local ports together", MAX_LINKS);
	make_aes_tables(table->aes);
	fill_interface_entries(table->interfaces, config, links);
	constants->link_count = links->count;
	for (int attempt = 0; attempt < MAX_SEED_ATTEMPTS; attempt++) {
		FOR_EACH(seed, constants->seeds, SEED_COUNT)
			*seed = (uint64_t)g_random_int() << 32 | g_random_int();
		if (chain_links(table, count, constants->seeds))
			return true;
	}
	return fail(err, "too many links have the same addresses and ports");
}
