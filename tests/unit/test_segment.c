#include "check.h"

#include "mint.h"
#include "proto/segment.pb-c.h"
#include "segment/static_info.h"
#include "trust/verify.h"
#include "util/protobuf.h"
#include <endian.h>

#define CHAIN "1-10 1>41 1-11 2>42 1-12"
#define LINK(id, keys) \
	"      " #id ": {local: '10.0.0.1:5" #id "', remote: '10.0.0.2:5" #id "', " keys "}\n"

static const char transit_file[] =
	"isd_as: 1-11\nmtu: 1450\nbeaconing: {note: hello, epic: true}\n"
	"control: {c1: {address: '10.0.0.3:30252'}}\n"
	"routers:\n  r1:\n    address: 10.0.0.1:30042\n    interfaces:\n" LINK(
		41, "to: 1-10, link: parent, mtu: 1300, info: {latency: 9ms, place: Bern}")
		LINK(2, "to: 1-12, link: child, info: {latency: 5ms, bandwidth: 1Gbit/s, medium: "
                        "direct, latitude: 47.5, crossings: {41: {latency: 1ms, hops: 3}}}")
			LINK(1, "to: 1-13, link: child, info: {crossings: {2: {latency: 2ms}}}")
				LINK(3, "to: 1-14, link: child, info: {crossings: {2: {latency: "
                                        "3ms}}}") LINK(7, "to: 2-21, link: peer, remote_interface: "
                                                          "70, mtu: 1280, "
                                                          "info: {latency: 7ms}");

/* Through an AS that has a peering link and uses every extension. */
static const segment *rich_beacon(const struct mint *mint, nanos timestamp)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	g_autoptr(as_config) as = config_parse("/as.yaml", transit_file, mistakes);
	auto_segment *first = mint_beacon(mint, "1-10 1>41 1-11", timestamp);

	assert_string_equal(mistakes->str, "");
	return mint_entry(mint, as, &(struct extension){first, 0, 41, 2, HOUR});
}

static void assert_mac(const struct mint *mint, const segment *seg, const struct hop *hop,
                       uint16_t accumulator)
{
	struct info_field info = {.accumulator = htobe16(accumulator),
	                          .timestamp = htobe32(seg->timestamp / SECOND)};
	struct hop_field field = hop_to_wire(hop);

	hop_sign(mint->cipher, &info, &field);
	assert_memory_equal(field.mac, hop->mac, MAC_LEN);
}

static void an_entry_chains_its_macs_and_announces_peers(void **state)
{
	auto_segment *seg = rich_beacon(*state, wall_time());
	const struct as_entry *entry = segment_last(seg);

	assert_int_equal(entry->next_ia, IA(1, 12));
	assert_int_equal(entry->mtu, 1450);
	assert_int_equal(entry->ingress_mtu, 1300);
	assert_int_equal(entry->peer_count, 1);
	assert_int_equal(entry->peers[0].interface, 70);
	assert_int_equal(entry->peers[0].mtu, 1280);
	assert_int_equal(entry->peers[0].hop.ingress, 7);
	assert_mac(*state, seg, &entry->hop, accumulator_after(&seg->entries[0]));
	assert_mac(*state, seg, &entry->peers[0].hop, accumulator_after(entry));
}

static void a_segment_expires_with_its_earliest_hop(void **state)
{
	auto_segment *seg = rich_beacon(*state, wall_time());

	assert_int_equal(seg->entries[0].hop.exp_time, 63);
	assert_int_equal(seg->expiry - seg->timestamp, 3375 * SECOND);
	assert_true(segment_is_current(seg, seg->expiry - 1, NULL));
	assert_false(segment_is_current(seg, seg->expiry, NULL));
	assert_true(segment_is_current(seg, seg->timestamp - 337 * SECOND, NULL));
	assert_false(segment_is_current(seg, seg->timestamp - 338 * SECOND, NULL));
}

static void no_hop_field_outlives_its_certificate(void **state)
{
	struct mint *mint = mint_new("1-10", "1-11", 30 * MINUTE);
	auto_segment *seg = mint_beacon(mint, "1-10 1>41 1-11", wall_time());

	assert_int_equal(seg->entries[0].hop.exp_time, 4);
	assert_null(mint_beacon(mint, "1-10 1>41 1-11", wall_time() + 26 * MINUTE));
	mint_free(mint);
}

static void static_info_covers_the_ways_that_a_path_can_take(void **state)
{
	auto_segment *seg = rich_beacon(*state, wall_time());
	g_autoptr(static_info) info = static_info_read(segment_last(seg));

	assert_null(static_info_read(&seg->entries[0]));
	assert_int_equal(static_info_latency(info, STRETCH_INTER, 2), 5 * MILLISECOND);
	assert_int_equal(static_info_latency(info, STRETCH_INTER, 7), 7 * MILLISECOND);
	assert_int_equal(static_info_latency(info, STRETCH_INTER, 41), -1);
	assert_int_equal(static_info_latency(info, STRETCH_INTRA, 41), MILLISECOND);
	assert_int_equal(static_info_latency(info, STRETCH_INTRA, 3), 3 * MILLISECOND);
	assert_int_equal(static_info_latency(info, STRETCH_INTRA, 1), -1);
	assert_int_equal(static_info_bandwidth(info, STRETCH_INTER, 2), 1000000);
	assert_int_equal(static_info_internal_hops(info, 41), 3);
	assert_int_equal(static_info_medium(info, 2), MEDIUM_DIRECT);
	assert_true(static_info_place(info, 2).latitude == 47.5F);
	assert_string_equal(static_info_place(info, 41).address, "Bern");
	assert_string_equal(static_info_note(info), "hello");
}

static void discovery_lists_the_signer_first(void **state)
{
	auto_segment *seg = rich_beacon(*state, wall_time());
	struct endpoint addresses[4], own = mint_address(IA(1, 11));

	assert_int_equal(entry_control_services(segment_last(seg), addresses, 4), 2);
	assert_string_equal(endpoint_str(&segment_last(seg)->control), endpoint_str(&own));
	assert_string_equal(endpoint_str(&addresses[1]), "10.0.0.3:30252");
}

static void a_refresh_keeps_identity_and_content(void **state)
{
	auto_segment *old = rich_beacon(*state, wall_time() - MINUTE);
	auto_segment *fresh = rich_beacon(*state, wall_time());
	auto_segment *plain = mint_beacon(*state, CHAIN, wall_time());
	auto_segment *other = mint_beacon(*state, "1-10 1>41 1-11 3>42 1-12", wall_time());

	assert_true(segment_is_newer(fresh, old) && !segment_is_newer(old, fresh));
	assert_true(segment_id_equal(&old->id, &fresh->id) &&
	            segment_id_equal(&old->id, &plain->id));
	assert_false(segment_id_equal(&plain->id, &other->id));
	assert_int_equal(old->content, fresh->content);
	assert_int_not_equal(plain->content, fresh->content);
}

static void a_path_against_a_segment_starts_with_the_last_accumulator(void **state)
{
	auto_segment *seg = mint_segment(*state, CHAIN, wall_time());
	g_autofree char *text = segment_hops_text(seg);
	struct path_fields path = {0};

	assert_string_equal(text, CHAIN);
	assert_true(segment_append_to_path(seg, AGAINST, &path) &&
	            segment_append_to_path(seg, ALONG, &path));
	assert_int_equal(be16toh(path.hops[0].cons_ingress), 42);
	assert_int_equal(be16toh(path.hops[3].cons_egress), 1);
	assert_int_equal(path.infos[1].flags, INFO_CONS_DIR);
	assert_mac(*state, seg, &seg->entries[2].hop, be16toh(path.infos[0].accumulator));
	assert_mac(*state, seg, &seg->entries[0].hop, be16toh(path.infos[1].accumulator));
}

/* A beacon taken apart down to the body of one entry, to be changed and put together again. */
struct anatomy {
	Pb__PathSegment *whole;
	Pb__AsEntry *entry;
	Pb__HeaderAndBody *envelope;
	Pb__AsEntrySignedBody *body;
};

static struct anatomy dissect(const segment *seg, size_t index)
{
	Pb__PathSegment *whole = PB_UNPACK(path_segment, seg->raw);

	return (struct anatomy){whole, whole->as_entries[index],
	                        PB_UNPACK(header_and_body, seg->entries[index].header_and_body),
	                        PB_UNPACK(as_entry_signed_body, seg->entries[index].body)};
}

static void repack(ProtobufCBinaryData *field, void *message)
{
	g_free(field->data);
	field->data = g_bytes_unref_to_data(pb_pack(message), &field->len);
	pb_free(message);
}

static const segment *reassemble(struct anatomy *a, struct error *err)
{
	repack(&a->envelope->body, a->body);
	repack(&a->entry->signed_message->header_and_body, a->envelope);

	g_autoptr(GBytes) raw = pb_pack(a->whole);

	pb_free(a->whole);
	return segment_parse(bytes_of(raw), FORM_BEACON, err);
}

static void assert_malformed(struct anatomy *a, const char *words)
{
	struct error err;

	assert_null(reassemble(a, &err));
	if (!strstr(err.text, words))
		fail_msg("'%s' lacks '%s'", err.text, words);
}

#define MALFORMED(index, change, words) \
	(a = dissect(seg, index), a.change, assert_malformed(&a, words))

static void each_fault_of_form_is_named(void **state)
{
	auto_segment *seg = rich_beacon(*state, wall_time());
	struct anatomy a;

	MALFORMED(0, body->hop_entry->hop_field->ingress = 5, "only the origin");
	MALFORMED(1, body->hop_entry->hop_field->ingress = 0, "only the origin");
	MALFORMED(0, body->hop_entry->hop_field->egress = 65536, "16 bits");
	MALFORMED(0, body->hop_entry->hop_field->egress = 0, "no next AS");
	MALFORMED(0, body->hop_entry->hop_field->exp_time = 256, "8 bits");
	MALFORMED(0, body->hop_entry->hop_field->mac.len = 5, "MAC has 5 bytes");
	MALFORMED(0, body->mtu = 1U << 31, "31 bits");
	MALFORMED(1, body->hop_entry->ingress_mtu = 1U << 31, "31 bits");
	MALFORMED(1, body->peer_entries[0]->peer_mtu = 1U << 31, "31 bits");
	MALFORMED(1, body->extensions->static_info->note[0] = '\xfc', "not UTF-8");
	MALFORMED(0, body->isd_as = IA(1, 0), "wildcard");
	MALFORMED(0, body->next_isd_as = IA(1, 99), "leads to 1-99, but 1-11 follows");
	MALFORMED(1, body->next_isd_as = 0, "no next AS");
	MALFORMED(1, body->peer_entries[0]->peer_isd_as = 0, "wildcard");
	MALFORMED(1, body->peer_entries[0]->peer_interface = 65536, "16 bits");
	MALFORMED(1, body->peer_entries[0]->hop_field->egress = 3, "its egress is 3");
	MALFORMED(0, body->extensions->discovery->control_service_addresses[0][0] = 'x',
	          "discovery");
	MALFORMED(1, entry->unsigned_extensions->epic->auth_hop_entry.data[0]++, "EPIC");
	MALFORMED(1, entry->unsigned_extensions->epic->auth_peer_entries[0].len--, "EPIC");
	assert_null(segment_parse(seg->raw, FORM_TERMINATED, NULL));
	assert_null(segment_parse(seg->info, FORM_BEACON, NULL));
	assert_null(segment_parse((struct bytes){0}, FORM_BEACON, NULL));
}

struct judgement {
	struct event_base *loop;
	verifier *verifier;
	enum verdict_on_segment verdict;
	bool done;
};

static void judged(void *arg, const segment *seg, enum verdict_on_segment verdict, const char *why)
{
	struct judgement *j = arg;

	assert_true((why == NULL) == (verdict == SEGMENT_VALID));
	j->verdict = verdict;
	j->done = true;
}

static enum verdict_on_segment judge(struct judgement *j, const segment *seg)
{
	j->done = false;
	verify_segment(j->verifier, seg, (struct rpc_target){0}, judged, j);
	assert_false(j->done);
	while (!j->done)
		event_base_loop(j->loop, EVLOOP_ONCE);
	return j->verdict;
}

#define WITH_JUDGEMENT(j, keys)                                                           \
	g_autoptr(event_base) loop = loop_new();                                          \
	g_autoptr(verifier) v = verifier_new(loop, ((struct mint *)(keys))->trust, NULL); \
	struct judgement j = {loop, v}

static void no_signed_byte_can_change_unnoticed(void **state)
{
	WITH_JUDGEMENT(j, *state);
	auto_segment *seg = mint_beacon(*state, CHAIN, wall_time());
	size_t parsed = 0;

	assert_int_equal(judge(&j, seg), SEGMENT_VALID);
	for (size_t len = 1; len <= seg->raw.len; len++) {
		g_autoptr(GBytes) raw = tampered(seg, (struct bytes){seg->raw.data, len});
		auto_segment *changed = segment_parse(bytes_of(raw), FORM_BEACON, NULL);

		parsed += changed != NULL;
		/* All that a changed tag can do is to cut the last entry off. */
		if (changed && changed->entry_count == seg->entry_count)
			assert_int_not_equal(judge(&j, changed), SEGMENT_VALID);
	}
	assert_true(parsed > seg->raw.len / 2);
}

static void a_shared_prefix_is_verified_once(void **state)
{
	WITH_JUDGEMENT(j, *state);
	auto_segment *prefix = mint_beacon(*state, "1-10 1>41 1-11", wall_time());

	for (uint16_t egress = 1; egress <= 2; egress++) {
		auto_segment *seg = mint_hop(*state, IA(1, 11), IA(1, 12),
		                             (struct extension){prefix, 0, 41, egress});

		assert_int_equal(judge(&j, seg), SEGMENT_VALID);
	}
	assert_int_equal(verifier_counters(v).verified, 3);
	assert_int_equal(verifier_counters(v).cached, 1);
}

static void a_certificate_must_cover_the_whole_life_of_the_hop(void **state)
{
	WITH_JUDGEMENT(j, *state);
	auto_segment *older_than_certificate = mint_beacon(*state, CHAIN, wall_time() - 3 * DAY);

	assert_int_equal(judge(&j, older_than_certificate), SEGMENT_UNTRUSTED);
}

static void an_as_cannot_sign_for_another(void **state)
{
	WITH_JUDGEMENT(j, *state);
	const struct mint *mint = *state;
	const struct interface_config link = {1, .neighbour = IA(1, 12)}, *links = &link;
	const as_config as = {.ia = IA(1, 10), .interfaces = &links, .interface_count = 1};
	g_autoptr(signer) key =
		trust_store_signer(mint->trust, IA(1, 11), wall_time(), wall_time(), NULL);
	g_autoptr(draft) entry =
		draft_new(&(struct author){&as, &(struct endpoint){{AF_INET}, 1}, mint->cipher},
	                  key, &(struct extension){NULL, wall_time(), 0, 1, HOUR}, NULL);
	auto_segment *seg = draft_sign(entry, wall_time(), NULL);

	assert_int_equal(judge(&j, seg), SEGMENT_BAD_SIGNATURE);
}

static void the_epic_extension_can_be_detached(void **state)
{
	WITH_JUDGEMENT(j, *state);
	auto_segment *seg = rich_beacon(*state, wall_time());
	struct anatomy a = dissect(seg, 1);

	assert_int_equal(a.entry->unsigned_extensions->epic->n_auth_peer_entries, 1);
	pb_clear(&a.entry->unsigned_extensions);
	a.entry->unsigned_extensions = NULL;

	auto_segment *bare = reassemble(&a, NULL);

	assert_true(bare->raw.len < seg->raw.len);
	assert_int_equal(judge(&j, bare), SEGMENT_VALID);
}

static void add_unknown_field(void *message)
{
	ProtobufCMessage *base = message;
	ProtobufCMessageUnknownField field = {99, PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED, 4,
	                                      (uint8_t *)g_strdup("\3new")};

	base->unknown_fields = g_memdup2(&field, sizeof(field));
	base->n_unknown_fields = 1;
}

static void unknown_extensions_are_passed_on_byte_for_byte(void **state)
{
	auto_segment *seg = rich_beacon(*state, wall_time());
	struct anatomy a = dissect(seg, 1);

	add_unknown_field(a.body->extensions);
	add_unknown_field(a.entry->unsigned_extensions);

	auto_segment *novel = reassemble(&a, NULL);
	auto_segment *extended =
		mint_hop(*state, IA(1, 12), 0, (struct extension){novel, 0, 42, 0});

	assert_true(novel->raw.len >= seg->raw.len + 12);
	assert_int_equal(extended->entry_count, 3);
	assert_memory_equal(extended->raw.data, novel->raw.data, novel->raw.len);
}

static void a_cancelled_verification_stays_silent(void **state)
{
	WITH_JUDGEMENT(j, *state);
	auto_segment *seg = mint_beacon(*state, CHAIN, wall_time());
	struct judgement cancelled = {0};

	verify_cancel(verify_segment(v, seg, (struct rpc_target){0}, judged, &cancelled));
	judge(&j, seg);
	verify_segment(v, seg, (struct rpc_target){0}, judged, &cancelled);
	g_clear_pointer(&v, verifier_free);
	assert_false(cancelled.done);
}

static int set_up(void **state)
{
	*state = mint_new("1-10", "1-11 1-12", 0);
	return 0;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_entry_chains_its_macs_and_announces_peers),
		cmocka_unit_test(a_segment_expires_with_its_earliest_hop),
		cmocka_unit_test(no_hop_field_outlives_its_certificate),
		cmocka_unit_test(static_info_covers_the_ways_that_a_path_can_take),
		cmocka_unit_test(discovery_lists_the_signer_first),
		cmocka_unit_test(a_refresh_keeps_identity_and_content),
		cmocka_unit_test(a_path_against_a_segment_starts_with_the_last_accumulator),
		cmocka_unit_test(each_fault_of_form_is_named),
		cmocka_unit_test(no_signed_byte_can_change_unnoticed),
		cmocka_unit_test(a_shared_prefix_is_verified_once),
		cmocka_unit_test(a_certificate_must_cover_the_whole_life_of_the_hop),
		cmocka_unit_test(an_as_cannot_sign_for_another),
		cmocka_unit_test(the_epic_extension_can_be_detached),
		cmocka_unit_test(unknown_extensions_are_passed_on_byte_for_byte),
		cmocka_unit_test(a_cancelled_verification_stays_silent),
	};

	return cmocka_run_group_tests(tests, set_up, mint_tear_down);
}
