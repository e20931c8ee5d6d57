#include "check.h"

#include "host/combine.h"
#include "world.h"

/* A model that knows nothing of segments: it walks the graph as the link types allow. */
struct model {
	const struct world_as *dst;
	const GPtrArray *paths;
	struct path_interface walk[2 * MAX_HOPS];
	size_t found;
};

struct progress {
	size_t length;
	enum link_type last;
	uint16_t mtu;
	uint8_t exp_time;
};

static bool may_follow(enum link_type last, enum link_type next)
{
	return last == LINK_PARENT || next == LINK_CHILD ||
	       (last == LINK_CORE && next == LINK_CORE);
}

static bool takes_walk(const full_path *path, const struct path_interface *walk, size_t length)
{
	FOR_EACH(interface, walk, length)
		if (!full_path_crosses(path, *interface))
			return false;
	return path->interface_count == length;
}

static void assert_listed(struct model *m, struct progress at)
{
	FOR_EACH(item, m->paths->pdata, m->paths->len) {
		const full_path *path = *item;

		if (takes_walk(path, m->walk, at.length)) {
			assert_int_equal(path->mtu, at.mtu);
			assert_int_equal(path->expiry, WORLD_TIME + hop_lifetime(at.exp_time));
			m->found++;
			return;
		}
	}
	fail_msg("a path from %s to %s is missing", ia_str(m->walk->ia), ia_str(m->dst->ia));
}

static void explore(struct model *m, const struct world_as *as, struct progress at)
{
	for (size_t i = 0; i < at.length; i += 2)
		if (m->walk[i].ia == as->ia)
			return;
	at.mtu = MIN(at.mtu, as->mtu);
	at.exp_time = MIN(at.exp_time, as->exp_time);
	if (as == m->dst)
		assert_listed(m, at);
	for (uint16_t id = 1; id <= as->last_port; id++) {
		const struct world_port *port = &as->ports[id];

		if (!may_follow(at.last, port->type))
			continue;
		m->walk[at.length] = (struct path_interface){as->ia, id};
		m->walk[at.length + 1] = (struct path_interface){port->neighbour->ia, port->remote};
		explore(m, port->neighbour,
		        (struct progress){at.length + 2, port->type, MIN(at.mtu, port->mtu),
		                          at.exp_time});
	}
}

static const full_path *nth(const GPtrArray *paths, size_t index)
{
	return paths->pdata[index];
}

static void assert_shortest_first(const GPtrArray *paths)
{
	for (size_t i = 1; i < paths->len; i++)
		assert_true(nth(paths, i - 1)->interface_count <= nth(paths, i)->interface_count);
}

static void it_finds_exactly_the_valley_free_paths_with_their_mtu_and_expiry(void **state)
{
	for (unsigned seed = 0; seed < 25; seed++) {
		g_autoptr(world) w = world_random(seed);

		for (size_t pair = 0; pair < w->as_count * w->as_count; pair++) {
			const struct world_as *src = &w->ases[pair / w->as_count],
					      *dst = &w->ases[pair % w->as_count];
			g_autoptr(GPtrArray) paths = world_paths(w, src, dst, WORLD_TIME);
			struct model m = {dst, paths};

			if (src != dst)
				explore(&m, src,
				        (struct progress){0, LINK_PARENT, UINT16_MAX, UINT8_MAX});
			assert_int_equal(m.found, paths->len);
			assert_int_equal(m.found > 0, src != dst);
			assert_shortest_first(paths);
		}
	}
}

/* A core AS with a chain of `depth` ASes below it, each with `width` links to its parent. */
static struct world_as *add_branch(world *w, size_t depth, size_t width)
{
	struct world_as *as = world_add(w, 1, true);

	for (size_t i = 0; i < depth; i++, as++) {
		world_add(w, 1, false);
		for (size_t link = 0; link < width; link++)
			world_link(w, as, as + 1, LINK_CHILD);
	}
	return as;
}

static void of_two_copies_the_later_is_used_until_it_expires(void **state)
{
	g_autoptr(world) w = world_new(1);
	struct world_as *leaf = add_branch(w, 1, 1);
	nanos expiry = WORLD_TIME + MINUTE + hop_lifetime(MIN(leaf->exp_time, w->ases->exp_time));

	world_beacon(w, WORLD_TIME);
	world_beacon(w, WORLD_TIME + MINUTE);
	world_beacon(w, WORLD_TIME - MINUTE);

	g_autoptr(GPtrArray) early = world_paths(w, leaf, w->ases, WORLD_TIME);
	g_autoptr(GPtrArray) late = world_paths(w, leaf, w->ases, expiry);
	assert_int_equal(early->len, 1);
	assert_int_equal(nth(early, 0)->expiry, expiry);
	assert_int_equal(late->len, 0);
}

static void a_path_is_named_as_the_reference_names_it(void **state)
{
	g_autoptr(world) w = world_new(1);
	struct world_as *leaf = add_branch(w, 2, 1);
	static const uint8_t listed[4][16] = {{0, 1, [7] = 3, [15] = 1},
	                                      {0, 1, [7] = 2, [15] = 2},
	                                      {0, 1, [7] = 2, [15] = 1},
	                                      {0, 1, [7] = 1, [15] = 1}};

	world_beacon(w, WORLD_TIME);

	g_autoptr(GPtrArray) paths = world_paths(w, leaf, w->ases, WORLD_TIME);
	g_autofree char *hops = full_path_hops_text(nth(paths, 0)),
			*sequence = full_path_sequence(nth(paths, 0));
	g_autofree char *digest =
		g_compute_checksum_for_data(G_CHECKSUM_SHA256, listed[0], sizeof(listed));
	assert_string_equal(hops, "1-3 1>2 1-2 1>1 1-1");
	assert_string_equal(sequence, "1-3#0,1 1-2#2,1 1-1#1,0");
	assert_string_equal(fingerprint_str(&nth(paths, 0)->fingerprint), digest);
}

static void no_path_has_more_hop_fields_than_a_header_holds(void **state)
{
	g_autoptr(world) w = world_new(1);
	struct world_as *left = add_branch(w, 30, 1), *right = add_branch(w, 31, 1);

	world_link(w, w->ases, left + 1, LINK_CORE);
	world_beacon(w, WORLD_TIME);

	g_autoptr(GPtrArray) longest = world_paths(w, left, right - 1, WORLD_TIME);
	g_autoptr(GPtrArray) too_long = world_paths(w, left, right, WORLD_TIME);
	assert_int_equal(nth(longest, 0)->raw.len, MAX_PATH_LEN);
	assert_int_equal(too_long->len, 0);
}

static bool refuse(void *count, full_path *path)
{
	++*(size_t *)count;
	return false;
}

static void of_millions_of_paths_it_keeps_the_shortest_and_tries_few(void **state)
{
	g_autoptr(world) w = world_new(1);
	struct world_as *left = add_branch(w, 2, 20), *right = add_branch(w, 2, 20);
	size_t tried = 0;

	for (int link = 0; link < 20; link++)
		world_link(w, w->ases, left + 1, LINK_CORE);
	world_link(w, left - 1, right - 1, LINK_PEER);
	world_beacon(w, WORLD_TIME);

	g_autoptr(GPtrArray) paths = world_paths(w, left, right, WORLD_TIME);
	assert_int_equal(paths->len, MAX_PATHS);
	assert_int_equal(nth(paths, 20 * 20 - 1)->interface_count, 6);

	g_autoptr(GPtrArray) none = combine(
		&(struct combination){left->ia, right->ia, left->segments, w->ases->segments,
	                              right->segments, WORLD_TIME, refuse, &tried});
	assert_int_equal(none->len, 0);
	assert_in_range(tried, MAX_PATHS, 10 * MAX_PATHS);
}

static struct world_as *add_core_beyond(world *w, struct world_as *from, int links)
{
	struct world_as *to = world_add(w, 1, true);

	while (links-- > 0)
		world_link(w, from, to, LINK_CORE);
	return to;
}

static void core_segments_that_lead_elsewhere_do_not_use_up_the_work(void **state)
{
	g_autoptr(world) w = world_new(1);
	struct world_as *src = add_branch(w, 2, 20), *hub = add_core_beyond(w, w->ases, 30);
	struct world_as *far = &w->ases[w->as_count], *dst = add_branch(w, 12, 1);

	add_core_beyond(w, hub, 30);
	world_link(w, hub, far, LINK_CORE);
	world_beacon(w, WORLD_TIME);

	g_autoptr(GPtrArray) paths = world_paths(w, src, dst, WORLD_TIME);
	assert_int_equal(paths->len, MAX_PATHS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(it_finds_exactly_the_valley_free_paths_with_their_mtu_and_expiry),
		cmocka_unit_test(of_two_copies_the_later_is_used_until_it_expires),
		cmocka_unit_test(a_path_is_named_as_the_reference_names_it),
		cmocka_unit_test(no_path_has_more_hop_fields_than_a_header_holds),
		cmocka_unit_test(core_segments_that_lead_elsewhere_do_not_use_up_the_work),
		cmocka_unit_test(of_millions_of_paths_it_keeps_the_shortest_and_tries_few),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
