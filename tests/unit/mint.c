#include "mint.h"

#include "folder.h"
#include "pki/isd.h"
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct endpoint mint_address(isd_as ia)
{
	pid_t pid = getpid();

	return (struct endpoint){{AF_INET, {127, 128 | pid >> 16, pid >> 8, pid}},
	                         10000 * ISD_OF(ia) + AS_OF(ia)};
}

isd_as ia_of(const char *text)
{
	isd_as ia;

	g_assert_true(ia_parse(text, &ia, NULL));
	return ia;
}

char *mint_folder(const struct mint *mint, isd_as ia)
{
	return g_strdup_printf("%s/%s", mint->directory, ia_str(ia));
}

static void enlist(const struct mint *mint, const char *list, bool core, GArray *members)
{
	g_auto(GStrv) names = g_strsplit(list, " ", 0);

	for (char **name = names; *name; name++) {
		struct isd_member member = {ia_of(*name), mint_folder(mint, ia_of(*name)), core};

		g_array_append_val(members, member);
	}
}

struct mint *mint_new(const char *core_ases, const char *other_ases, nanos lifetime)
{
	g_autoptr(GArray) members = g_array_new(false, false, sizeof(struct isd_member));
	struct isd_options options = {wall_time(), lifetime, .backdate = 2 * DAY};
	struct mint *mint = g_new(struct mint, 1);

	*mint = (struct mint){g_dir_make_tmp("graft-mint-XXXXXX", NULL), trust_store_new(),
	                      .keys.count = 1};
	mint->keys.keys[0] =
		forwarding_key_derive((struct bytes){(const uint8_t *)"any master key", 14});
	mint->cipher = hop_cipher_new(&mint->keys.keys[0]);
	enlist(mint, core_ases, true, members);
	enlist(mint, other_ases, false, members);
	g_assert_true(isd_create((struct isd_member *)members->data, members->len, &options, NULL));
	FOR_EACH(member, (struct isd_member *)members->data, members->len) {
		g_assert_true(
			trust_store_load(mint->trust, member->directory, true, wall_time(), NULL));
		g_free((char *)member->directory);
	}
	return mint;
}

void mint_free(struct mint *mint)
{
	folder_remove(mint->directory);
	hop_cipher_free(mint->cipher);
	trust_store_free(mint->trust);
	g_free(mint->directory);
	g_free(mint);
}

int mint_tear_down(void **state)
{
	mint_free(*state);
	return 0;
}

const segment *mint_entry(const struct mint *mint, const as_config *as,
                          const struct extension *what)
{
	struct endpoint address = mint_address(as->ia);
	g_autoptr(signer) key =
		trust_store_signer(mint->trust, as->ia, wall_time(), wall_time(), NULL);
	g_autoptr(draft) entry =
		draft_new(&(struct author){as, &address, mint->cipher}, key, what, NULL);

	return entry ? draft_sign(entry, wall_time(), NULL) : NULL;
}

const segment *mint_hop(const struct mint *mint, isd_as ia, isd_as next, struct extension what)
{
	const struct interface_config ingress = {what.ingress, .link = LINK_PARENT, .mtu = 1400};
	const struct interface_config egress = {what.egress, .neighbour = next, .link = LINK_CHILD};
	const struct interface_config *links[] = {&ingress, &egress, &ingress};
	as_config as = {.ia = ia,
	                .mtu = 1472,
	                .interfaces = links + (what.ingress > what.egress),
	                .interface_count = 2};

	what.hop_lifetime = what.hop_lifetime ?: 6 * HOUR;
	return mint_entry(mint, &as, &what);
}

static const segment *walk(const struct mint *mint, const char *hops, nanos timestamp,
                           enum segment_form form)
{
	g_auto(GStrv) words = g_strsplit_set(hops, " >", 0);
	const segment *seg = NULL;
	uint16_t ingress = 0;

	for (char **as = words; as[1] || form == FORM_TERMINATED; as += 3) {
		auto_segment *before = seg;
		uint16_t egress = as[1] ? strtoul(as[1], NULL, 10) : 0;

		seg = mint_hop(mint, ia_of(as[0]), egress ? ia_of(as[3]) : 0,
		               (struct extension){before, timestamp, ingress, egress});
		if (!egress)
			break;
		ingress = strtoul(as[2], NULL, 10);
	}
	return seg;
}

const segment *mint_beacon(const struct mint *mint, const char *hops, nanos timestamp)
{
	return walk(mint, hops, timestamp, FORM_BEACON);
}

const segment *mint_segment(const struct mint *mint, const char *hops, nanos timestamp)
{
	return walk(mint, hops, timestamp, FORM_TERMINATED);
}

GBytes *tampered(const segment *seg, struct bytes part)
{
	uint8_t *copy = g_memdup2(seg->raw.data, seg->raw.len);

	copy[part.data + part.len - 1 - seg->raw.data] ^= 1;
	return g_bytes_new_take(copy, seg->raw.len);
}
