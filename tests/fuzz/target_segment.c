/*
 * A beacon or a segment, and all that is later read out of one, up to the paths made of it. The
 * same bytes are also read as the advice and the notices that come with a beacon.
 */
#include "../unit/mint.h"
#include "beacon/checks.h"
#include "beacon/first_advice.h"
#include "beacon/notice.h"
#include "fuzz.h"
#include "host/combine.h"
#include "host/metadata.h"
#include "host/path_message.h"

/* The middle AS says all that an AS can say of itself. */
static const char as_file[] =
	"isd_as: 1-11\n"
	"control: {c1: {address: 10.0.0.3:30252}, c2: {address: 10.0.0.4:30252}}\n"
	"beaconing: {epic: true, note: hello}\n"
	"routers:\n"
	" r1:\n"
	"  address: 10.0.0.1:30042\n"
	"  interfaces:\n"
	"   1: {to: 1-10, link: parent, local: 192.0.2.1:1, remote: 192.0.2.2:1}\n"
	"   3: {to: 1-13, link: peer, local: 192.0.2.1:3, remote: 192.0.2.2:3, remote_interface: "
	"3}\n"
	"   2: {to: 1-12, link: child, local: 192.0.2.1:2, remote: 192.0.2.2:2, info: {\n"
	"       latency: 5ms, bandwidth: 1Gbit/s, medium: direct, latitude: 1, longitude: 2,\n"
	"       place: here, crossings: {1: {latency: 1ms, bandwidth: 2Gbit/s, hops: 2}}}}\n";

struct receiver {
	struct mint *mint;
	as_config *as;
};

static void read_entry(const segment *seg, size_t index)
{
	const struct as_entry *entry = &seg->entries[index];
	struct bytes parts[MAX_ASSOCIATED_PARTS];
	struct endpoint addresses[4];
	struct signed_header header;
	g_autoptr(GBytes) body = signed_decode(entry->header_and_body, &header, NULL);

	g_assert_true(body && bytes_equal(bytes_of(body), entry->body));
	g_assert_cmpuint(header.signer.ia, ==, entry->header.signer.ia);
	g_assert_cmpuint(segment_associated_data(seg, index, parts), ==, 1 + 2 * index);
	entry_control_services(entry, addresses, G_N_ELEMENTS(addresses));
}

static void read_paths(const struct combination *input)
{
	g_autoptr(GPtrArray) paths = combine(input);
	struct path_fields fields;

	g_bytes_unref(paths_response_pack(paths));
	FOR_EACH(each, paths->pdata, paths->len) {
		const full_path *path = *each;
		g_autoptr(path_metadata) metadata = path_metadata_read(path);

		g_assert_true(path_decode(&path->raw, &fields));
		path_metadata_totals(metadata);
		json_decref(path_metadata_json(metadata));
		g_free(full_path_hops_text(path));
	}
}

static void use_for_paths(const segment *seg)
{
	g_autoptr(GPtrArray) list = g_ptr_array_new();
	isd_as first = segment_origin(seg), last = segment_last(seg)->ia;
	struct path_fields fields;
	struct path path;

	g_ptr_array_add(list, (void *)seg);
	segment_path(seg, AGAINST, &path);
	g_assert_true(path_decode(&path, &fields) && fields.hop_count == seg->entry_count);
	if (first == last)
		return;
	read_paths(&(struct combination){last, first, .up = list, .now = seg->timestamp});
	read_paths(&(struct combination){last, first, .core = list, .now = seg->timestamp});
	read_paths(&(struct combination){first, last, .down = list, .now = seg->timestamp});
}

static bool parse(const struct receiver *r, struct bytes input, enum segment_form form)
{
	struct error err;
	auto_segment *seg = segment_parse(input, form, &err);

	if (!seg)
		return false;
	g_assert_true(bytes_equal(seg->raw, input));
	g_assert_true(seg->entry_count >= 1 && seg->entry_count <= MAX_AS_ENTRIES);
	g_free(segment_hops_text(seg));
	segment_is_current(seg, wall_time(), &err);
	for (size_t i = 0; i < seg->entry_count; i++)
		read_entry(seg, i);
	if (form == FORM_TERMINATED)
		use_for_paths(seg);
	else if (check_arrival(r->as, seg, 1, seg->timestamp, &err) == FATE_ACCEPTED)
		check_hierarchy(r->as, r->mint->trust, seg, wall_time(), &err);
	return true;
}

static bool advice_equal(const struct advice *a, const struct advice *b)
{
	return a->flags == b->flags && a->epoch == b->epoch && a->quota == b->quota &&
	       memcmp(&a->exits, &b->exits, sizeof(a->exits)) == 0;
}

/* The first release differs only in its flags and its quota. */
static void check_first_advice(struct bytes wire, const struct advice *ours)
{
	struct advice first, expected = *ours;

	g_assert_true(first_advice_decode(wire, &first));
	g_assert_true(first.quota >= ours->quota && (first.quota || first.flags & ADVICE_SATED));
	expected.flags &= ADVICE_SATED | ADVICE_KEPT | ADVICE_MATCHED;
	expected.quota = first.quota;
	g_assert_true(advice_equal(&first, &expected));
}

static bool read_advice(struct bytes wire)
{
	struct advice advice;

	if (!advice_decode(wire, &advice)) {
		g_assert_false(first_advice_decode(wire, &advice));
		return false;
	}
	check_first_advice(wire, &advice);

	struct advice_wire again = advice_encode(&advice);

	while (wire.len > ADVICE_HEADER && wire.data[wire.len - 1] == 0)
		wire.len--;
	g_assert_cmpmem(again.data, again.len, wire.data, wire.len);
	if (!exits_are_empty(advice.exits))
		g_assert_true(exits_have(&advice.exits, exits_draw(&advice.exits, advice.epoch)));
	return true;
}

static void check_notice(const struct notice *notice, size_t taken)
{
	g_autoptr(GByteArray) encoded = g_byte_array_new();
	struct notice again;

	notice_encode(notice, encoded);

	struct bytes wire = {encoded->data, encoded->len};

	g_assert_true(wire.len == notice_size(notice) && wire.len <= taken);
	g_assert_true(notice_decode(&wire, &again) && wire.len == 0);
	g_assert_true(again.origin == notice->origin && again.setback == notice->setback);
	g_assert_true(again.request.open == notice->request.open &&
	              again.request.exit == notice->request.exit);
	g_assert_true(advice_equal(&again.advice, &notice->advice));
}

static bool read_notices(struct bytes wire)
{
	struct notice notice;

	for (struct bytes rest = wire; notice_decode(&rest, &notice); wire = rest) {
		g_assert_true(rest.len < wire.len && rest.data + rest.len == wire.data + wire.len);
		check_notice(&notice, wire.len - rest.len);
	}
	return wire.len == 0;
}

static bool test(void *state, struct bytes input)
{
	struct signed_header header;
	bool is_advice = read_advice(input), are_notices = read_notices(input);

	g_bytes_unref(signed_decode(input, &header, NULL));
	return parse(state, input, FORM_BEACON) || parse(state, input, FORM_TERMINATED) ||
	       is_advice || are_notices;
}

static void add_advice(GPtrArray *seeds)
{
	const struct notice notices[] = {
		{IA(1, 10), .advice = {ADVICE_SATED}},
		{IA(1, 11), true, .advice = {ADVICE_KEPT | ADVICE_MATCHED, 1, 2, {{6}}}},
		{IA(2, 20),
	         false,
	         {true, 255},
	         {ADVICE_WITHDRAWN, 255, 0, {{1, 0, 0, UINT64_MAX}}}},
	};
	GByteArray *all = g_byte_array_new();

	FOR_EACH(notice, notices, G_N_ELEMENTS(notices)) {
		struct advice_wire ours = advice_encode(&notice->advice);
		struct advice_wire first = first_advice_from(ours);

		g_ptr_array_add(seeds, g_bytes_new(ours.data, ours.len));
		g_ptr_array_add(seeds, g_bytes_new(first.data, first.len));
		notice_encode(notice, all);
	}
	g_ptr_array_add(seeds, g_byte_array_free_to_bytes(all));
}

static void add_seeds(const struct receiver *r, GPtrArray *seeds)
{
	auto_segment *first = mint_beacon(r->mint, "1-10 1>1 1-11", wall_time());
	auto_segment *second =
		mint_entry(r->mint, r->as, &(struct extension){first, 0, 1, 2, HOUR});
	auto_segment *ended = mint_hop(r->mint, ia_of("1-12"), 0, (struct extension){second, 0, 1});
	auto_segment *brief = mint_segment(r->mint, "1-10 1>1 1-11", wall_time());
	const segment *all[] = {first, second, ended, brief};

	FOR_EACH(seg, all, G_N_ELEMENTS(all))
		g_ptr_array_add(seeds, g_bytes_new((*seg)->raw.data, (*seg)->raw.len));
}

static void *set_up(GPtrArray *seeds)
{
	g_autoptr(GString) mistakes = g_string_new(NULL);
	struct receiver *r = g_new(struct receiver, 1);

	r->mint = mint_new("1-10", "1-11 1-12", 0);
	r->as = config_parse("/graft.yaml", as_file, mistakes);
	g_assert_cmpstr(mistakes->str, ==, "");
	add_seeds(r, seeds);
	add_advice(seeds);
	return r;
}

static void tear_down(void *state)
{
	struct receiver *r = state;

	mint_free(r->mint);
	config_free(r->as);
	g_free(r);
}

const struct target segment_target = {
	4096, "\xff\xff\x03 \xff\xff\xff\xff\x0f \xff\xff\xff\xff\xff\xff\xff\xff\xff\x01 [::1]:1",
	set_up, test, tear_down};
