/*
 * The load of the draft's sizing example: 100 parents of one AS, each sending beacons of ten
 * entries every five seconds. Everything is signed beforehand. The program then prints the path of
 * the AS file, waits for a line of input, sends, and prints each parent's answers as JSON.
 */
#include "../unit/surroundings.h"
#include "pki/isd.h"
#include "util/file.h"
#include "util/json.h"
#include "util/text.h"
#include <stdio.h>

#define PARENTS 100
#define ORIGINS 3
#define TRANSITS 8 /* between an origin and a parent */
#define INTERVAL (5 * SECOND)

#define LOCAL IA(1, 999)
#define CHILD IA(1, 998)
#define ORIGIN(i) IA(1, 10 + (i))
#define TRANSIT(i) IA(1, 20 + (i))
#define PARENT(i) IA(1, 100 + (i))

struct parent {
	struct load *load;
	struct neighbour *neighbour;
	struct timer *timer;
	GQueue beacons; /* of all rounds, as GBytes */
	struct remote route;
	unsigned answered, shed, lost;
};

struct load {
	uint64_t per_round, rounds, forged;
	struct event_base *loop;
	struct mint *mint;
	struct parent parents[PARENTS];
	size_t outstanding;
};

static struct mint *mint_all(void)
{
	g_autoptr(GString) core = g_string_new(NULL);
	g_autoptr(GString) others = g_string_new(ia_str(LOCAL));

	for (unsigned i = 0; i < ORIGINS; i++)
		g_string_append_printf(core, " %s", ia_str(ORIGIN(i)));
	for (unsigned i = 0; i < TRANSITS + PARENTS; i++)
		g_string_append_printf(others, " %s",
		                       ia_str(i < TRANSITS ? TRANSIT(i) : PARENT(i - TRANSITS)));
	return mint_new(core->str + 1, others->str, 0);
}

/* The origins are neighbours too, only so that someone takes the registrations. */
static bool write_file(struct load *load, struct surroundings *around, const char *more,
                       struct error *err)
{
	g_autoptr(GString) links = g_string_new(NULL);
	g_autofree char *folder = mint_folder(load->mint, LOCAL);
	g_autofree char *path = g_build_filename(folder, "graft.yaml", NULL);

	for (unsigned i = 0; i < PARENTS + ORIGINS; i++)
		g_string_append_printf(links, "%u parent %s, ", i + 1,
		                       ia_str(i < PARENTS ? PARENT(i) : ORIGIN(i - PARENTS)));
	g_string_append_printf(links, "999 child %s", ia_str(CHILD));

	g_autofree char *text = surroundings_file(around, links->str, more);

	if (!master_keys_create(folder, err) ||
	    !file_create(path, (struct bytes){(uint8_t *)text, strlen(text)}, 0644, err))
		return false;
	return puts(path) >= 0 && fflush(stdout) == 0;
}

/* The first eight entries, over links that no other number shares. */
static const segment *trunk(const struct mint *mint, uint16_t number, nanos timestamp)
{
	const segment *seg = mint_hop(mint, ORIGIN(number % ORIGINS), TRANSIT(0),
	                              (struct extension){NULL, timestamp, 0, 1 + number});

	for (unsigned i = 0; i + 1 < TRANSITS; i++) {
		auto_segment *before = seg;

		seg = mint_hop(mint, TRANSIT(i), TRANSIT(i + 1),
		               (struct extension){before, 0, 1 + number, 10001 + number});
	}
	return seg;
}

static void sign_round(struct load *load, nanos timestamp)
{
	for (size_t number = 0; number < load->per_round; number++) {
		auto_segment *shared = trunk(load->mint, number, timestamp);

		for (uint16_t i = 0; i < PARENTS; i++) {
			auto_segment *branch =
				mint_hop(load->mint, TRANSIT(TRANSITS - 1), PARENT(i),
			                 (struct extension){shared, 0, 1 + number, 10001 + i});
			auto_segment *seg = mint_hop(load->mint, PARENT(i), LOCAL,
			                             (struct extension){branch, 0, 10001, 1 + i});

			g_queue_push_tail(&load->parents[i].beacons,
			                  load->forged ? tampered(seg, segment_last(seg)->signature)
			                               : g_bytes_new(seg->raw.data, seg->raw.len));
			load->outstanding++;
		}
	}
}

static void answered(void *arg, const struct rpc_result *result)
{
	struct parent *parent = arg;

	if (!result->peer)
		parent->lost++;
	else if (result->status == RPC_RESOURCE_EXHAUSTED)
		parent->shed++;
	else
		parent->answered++;
	if (--parent->load->outstanding == 0)
		event_base_loopbreak(parent->load->loop);
}

static void send_round(void *arg)
{
	struct parent *parent = arg;

	for (size_t i = 0; i < parent->load->per_round; i++) {
		g_autoptr(GBytes) beacon = g_queue_pop_head(&parent->beacons);

		neighbour_send(parent->neighbour, &parent->route, bytes_of(beacon), answered,
		               parent);
	}
	if (parent->beacons.length > 0)
		timer_set(parent->timer, INTERVAL);
}

/* On the path that service resolution would have given it. */
static void start_parent(struct load *load, struct surroundings *around, uint16_t index)
{
	struct parent *parent = &load->parents[index];
	struct path_fields path = {.info_count = 1, .hop_count = 2, .segment_len = {2}};

	parent->load = load;
	parent->neighbour = neighbour_at(around, index + 1);
	parent->route =
		(struct remote){scion_addr_of(LOCAL, &around->control), .next_hop = around->router};
	path.infos[0] =
		(struct info_field){INFO_CONS_DIR, .timestamp = g_htonl(wall_time() / SECOND)};
	path.hops[0] = hop_to_wire(&(struct hop){.egress = index + 1, .exp_time = 63});
	path.hops[1] = hop_to_wire(&(struct hop){.ingress = index + 1, .exp_time = 63});
	path_encode(&path, &parent->route.path);
	parent->timer = timer_new(load->loop, send_round, parent);
	timer_set(parent->timer, INTERVAL * index / PARENTS);
}

static void run(struct load *load, struct surroundings *around)
{
	g_autoptr(json_t) rows = json_array();

	for (uint16_t i = 0; i < PARENTS; i++)
		start_parent(load, around, i);
	event_base_dispatch(load->loop);
	FOR_EACH(parent, load->parents, PARENTS) {
		json_array_append_new(rows, json_pack("{si si si}", "answered", parent->answered,
		                                      "shed", parent->shed, "lost", parent->lost));
		timer_free(parent->timer);
	}
	json_print(rows);
}

int main(int argc, char **argv)
{
	struct load load = {0};
	struct error err = {"usage: parents BEACONS ROUNDS FORGED(0|1) MORE-OF-THE-AS-FILE"};

	if (argc != 5 || !number_parse(argv[1], 1, 1000, &load.per_round, &err) ||
	    !number_parse(argv[2], 1, 10, &load.rounds, &err) ||
	    !number_parse(argv[3], 0, 1, &load.forged, &err)) {
		fprintf(stderr, "%s\n", err.text);
		return 2;
	}
	load.loop = loop_new();
	load.mint = mint_all();

	struct surroundings *around = surroundings_new(load.loop, load.mint, LOCAL);
	nanos start = wall_time();

	for (nanos round = 0; round < (nanos)load.rounds; round++)
		sign_round(&load, start + round * INTERVAL);

	bool ready = write_file(&load, around, argv[4], &err);

	if (!ready)
		fprintf(stderr, "%s\n", err.text);
	else if (getchar() != EOF)
		run(&load, around);
	surroundings_free(around);
	mint_free(load.mint);
	event_base_free(load.loop);
	return !ready;
}
