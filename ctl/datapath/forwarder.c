/* The forwarding core's environment in userspace, and its result turned into a verdict. */
#include "datapath/forwarder.h"

#include "datapath/entries.h"
#include "forward/forward.h"
#include <endian.h>
#include <openssl/evp.h>

#define EPIC_TICK (21 * MICROSECOND)
#define EPIC_CLOCK_SKEW SECOND
#define EPIC_LIFETIME (2 * SECOND)
#define BLOCK_LEN 16

struct environment {
	__be64 ia;
	nanos now;
	const struct link_board *board;
	struct link_entry *links;
	struct interface_entry *interfaces;
	size_t interface_count;
	struct services services;
	struct hop_cipher *ciphers[2];
	size_t cipher_count;
	uint8_t last_mac[FULL_MAC_LEN]; /* of the hop field verified last; it keys EPIC's tag */
};

struct forwarder {
	struct environment env;
	struct link_list *links;
};

static const struct {
	const char *name;
	uint8_t scmp_type, scmp_code;
	enum pointee pointee;
} reasons[REASON_COUNT] = {[REASON_NONE] = {"forwarded"},
#define X(name, label, class, ...) [REASON_##name] = {label, __VA_ARGS__},
                           REASONS(X)
#undef X
};

const char *reason_name(enum reason reason)
{
	return reasons[reason].name;
}

CORE __be64 local_ia(const struct packet *p)
{
	return p->env->ia;
}

CORE __u64 wall_clock_ms(const struct packet *p)
{
	return p->env->now / MILLISECOND;
}

CORE const struct interface_entry *interface_at(const struct packet *p, __u32 id)
{
	return id < p->env->interface_count ? &p->env->interfaces[id] : NULL;
}

CORE const struct link_entry *link_at(const struct packet *p, __u32 number)
{
	return &p->env->links[number];
}

CORE bool link_is_down(const struct packet *p, const struct link_entry *link)
{
	return link->slot != NO_SLOT &&
	       __atomic_load_n(&p->env->board->down[link->slot], __ATOMIC_RELAXED);
}

CORE const struct destination *any_service(const struct packet *p)
{
	const struct services *services = &p->env->services;

	return services->count ? &services->instances[g_random_int() % services->count] : NULL;
}

/* With AES in hardware, a cache would save nothing. */
CORE bool mac_is_valid(const struct packet *p, bool remembered)
{
	FOR_EACH(cipher, p->env->ciphers, p->env->cipher_count) {
		hop_mac(*cipher, &p->info.field, p->hop, p->env->last_mac);
		if (CRYPTO_memcmp(p->env->last_mac, p->hop->mac, MAC_LEN) == 0)
			return true;
	}
	return false;
}

CORE void sign_hop(const struct packet *p, struct hop_field *hop)
{
	hop_sign(p->env->ciphers[0], &p->info.field, hop);
}

/* The last block of AES-CBC with a zero IV, in place. */
static const uint8_t *cbc_mac(const uint8_t key[KEY_LEN], uint8_t *blocks, int len)
{
	static const uint8_t iv[BLOCK_LEN];
	EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
	bool done = cipher && EVP_EncryptInit_ex(cipher, EVP_aes_128_cbc(), NULL, key, iv) &&
	            EVP_EncryptUpdate(cipher, blocks, &len, blocks, len);

	EVP_CIPHER_CTX_free(cipher);
	return done ? blocks + len - BLOCK_LEN : NULL;
}

static bool hvf_matches(const struct packet *p, const struct epic_header *epic,
                        const struct info_field *first, const uint8_t hvf[4])
{
	uint8_t input[3 * BLOCK_LEN] = {src_type(p) & 3}, *end = input + 1;

	end = mempcpy(end, &first->timestamp, sizeof(first->timestamp));
	end = mempcpy(end, epic, offsetof(struct epic_header, penultimate_hvf));
	end = mempcpy(end, &p->header->src_ia, sizeof(p->header->src_ia));
	end = mempcpy(end, (const uint8_t *)(p->header + 1) + HOST_LEN(dst_type(p)),
	              HOST_LEN(src_type(p)));
	end = mempcpy(end, &p->header->payload_len, sizeof(p->header->payload_len));

	int len = (end - input + BLOCK_LEN - 1) / BLOCK_LEN * BLOCK_LEN;
	const uint8_t *expected = cbc_mac(p->env->last_mac, input, len);

	return expected && CRYPTO_memcmp(expected, hvf, 4) == 0;
}

CORE enum reason check_hvf(const struct packet *p)
{
	const struct epic_header *epic = packet_at(p, p->path_offset - sizeof(*epic));
	const loose32 *meta = packet_at(p, p->path_offset);
	const struct info_field *first = packet_at(p, p->path_offset + META_LEN);
	nanos sent = BE32(first->timestamp) * SECOND + (BE32(epic->timestamp) + 1LL) * EPIC_TICK;
	bool arrived_on_last = META_HOP(BE32(*meta)) + 1 == hop_count(p->meta);

	REQUIRE(sent <= p->env->now + EPIC_CLOCK_SKEW, EPIC_STALE);
	REQUIRE(sent >= p->env->now - EPIC_LIFETIME - EPIC_CLOCK_SKEW, EPIC_STALE);
	REQUIRE(hvf_matches(p, epic, first,
	                    arrived_on_last ? epic->last_hvf : epic->penultimate_hvf),
	        EPIC_BAD_HVF);
	return REASON_NONE;
}

struct forwarder *forwarder_new(const as_config *config, const struct router_config *router,
                                const struct forwarding_keys *keys, const struct link_board *board)
{
	struct forwarder *forwarder = g_new0(struct forwarder, 1);
	struct link_list *links = links_of(config, (const char *[]){router->entry.name, NULL});
	struct environment *env = &forwarder->env;

	forwarder->links = links;
	env->ia = htobe64(config->ia);
	env->board = board;
	env->services = services_of(config);
	env->links = g_new(struct link_entry, links->count);
	for (size_t number = 0; number < links->count; number++)
		env->links[number] = link_entry_of(config, links, number, board);
	env->interface_count = interface_entry_count(config);
	env->interfaces = g_new0(struct interface_entry, env->interface_count);
	fill_interface_entries(env->interfaces, config, links);
	FOR_EACH(key, keys->keys, keys->count)
		env->ciphers[env->cipher_count++] = hop_cipher_new(key);
	return forwarder;
}

void forwarder_free(struct forwarder *forwarder)
{
	if (!forwarder)
		return;
	FOR_EACH(cipher, forwarder->env.ciphers, forwarder->env.cipher_count)
		hop_cipher_free(*cipher);
	g_free(forwarder->env.links);
	g_free(forwarder->env.interfaces);
	g_free(forwarder->links);
	g_free(forwarder);
}

const struct link_list *forwarder_links(const struct forwarder *forwarder)
{
	return forwarder->links;
}

/* The reply to an EPIC packet is on a plain SCION path, and the pointer counts as if in that. */
static uint16_t pointer_at(const struct packet *p, enum pointee pointee)
{
	size_t epic_len = p->header->path_type == PATH_EPIC ? sizeof(struct epic_header) : 0;

	switch (pointee) {
	case AT_DST_IA:
		return offsetof(struct scion_header, dst_ia);
	case AT_SRC_IA:
		return offsetof(struct scion_header, src_ia);
	case AT_INFO:
		return p->info_offset - epic_len;
	case AT_HOP:
		return offset_of(p, p->hop) - epic_len;
	default:
		return 0;
	}
}

static void describe_error(struct verdict *verdict, const struct packet *p)
{
	uint8_t code = reasons[verdict->reason].scmp_code;

	if (!p->cons_dir && (code == PROBLEM_CONS_INGRESS || code == PROBLEM_CONS_EGRESS))
		code ^= PROBLEM_CONS_INGRESS ^ PROBLEM_CONS_EGRESS;
	verdict->scmp_type = reasons[verdict->reason].scmp_type;
	verdict->scmp_code = code;
	verdict->pointer = pointer_at(p, reasons[verdict->reason].pointee);
}

static void clear_alert(const struct packet *p, uint8_t alert)
{
	p->hop->flags &= (HOP_INGRESS_ALERT | HOP_EGRESS_ALERT) & ~alert;
}

/* For a packet whose SCION path was understood. */
static void conclude_path(struct verdict *verdict, const struct packet *p)
{
	rewrite(p->decision, p->header, p->end);
	verdict->before_egress[0] = (struct patch){p->path_offset, BE32(p->meta)};
	verdict->before_egress[1] = (struct patch){p->info_offset, p->info.word};
	describe_error(verdict, p);
	if (verdict->reason == REASON_INGRESS_ALERT)
		clear_alert(p, ingress_alert(p));
	if (verdict->reason == REASON_EGRESS_ALERT)
		clear_alert(p, egress_alert(p));
}

static void conclude(struct verdict *verdict, const struct packet *p)
{
	verdict->link = (p->to ?: p->from)->number;
	verdict->egress = p->decision->egress;
	if (p->meta && verdict->reason != REASON_MALFORMED_PATH)
		conclude_path(verdict, p);
	else if (!verdict->reason)
		rewrite(p->decision, p->header, p->end);
}

struct verdict forwarder_judge(struct forwarder *forwarder, size_t from, uint8_t *packet,
                               size_t len, nanos now)
{
	struct decision decision = {0};
	struct packet p = {
		.env = &forwarder->env,
		.header = (struct scion_header *)packet,
		.end = packet + len,
		.len = len,
		.from = &forwarder->env.links[from],
		.decision = &decision,
	};

	forwarder->env.now = now;

	struct verdict verdict = {.reason = forward(&p)};

	conclude(&verdict, &p);
	if (verdict.reason)
		return verdict;
	verdict.to = decision.for_host ? endpoint_of_destination(&decision.host)
	                               : forwarder->links->links[verdict.link].remote;
	return verdict;
}

void forwarder_too_big(struct verdict *verdict, uint8_t *packet)
{
	verdict->reason = REASON_TOO_BIG;
	if (!verdict->before_egress[0].offset)
		return;
	verdict->scmp_type = reasons[REASON_TOO_BIG].scmp_type;
	FOR_EACH(undo, verdict->before_egress, G_N_ELEMENTS(verdict->before_egress))
		memcpy(packet + undo->offset, &undo->word, sizeof(undo->word));
}
