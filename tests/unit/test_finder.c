#include "check.h"

#include "folder.h"
#include "host/daemon.h"
#include "host/selector.h"
#include "pki/isd.h"
#include "rpc_pair.h"
#include "util/file.h"
#include "world.h"
#include <stdio.h>

/*
 * 1-1 - 1-2 - 2-3    the core
 *  ||          |
 * 1-4         2-5
 */
#define LOCAL IA(1, 4)
#define FAR IA(2, 5)
static const char as_file[] =
	"isd_as: 1-4\n"
	"routers:\n"
	"  r1:\n"
	"    address: 10.0.0.1:30042\n"
	"    interfaces:\n"
	"      1: {to: 1-1, link: parent, local: 192.0.2.1:1, remote: 192.0.2.2:1}\n"
	"      2: {to: 1-1, link: parent, local: 192.0.2.1:2, remote: 192.0.2.2:2}\n";

struct fixture {
	char *directory;
	world *world;
	as_config *config;
	trust_store *trust;
	struct event_base *loop;
	path_finder *finder;
	GString *questions;
	struct ip asker; /* of the last one */
	GQueue fetches;
	const char *failure; /* of the source */
	GPtrArray *paths;    /* the latest result */
	struct error why_none;
	unsigned results;
};

struct fetch {
	struct fixture *f;
	struct question question;
	source_callback *done;
	void *arg;
};

static void *fetch_start(void *source, struct question question, struct ip asker,
                         source_callback *done, void *arg)
{
	struct fixture *f = source;
	struct fetch *fetch = g_memdup2(&(struct fetch){f, question, done, arg}, sizeof(*fetch));

	g_string_append_printf(f->questions, "%s>%s ", ia_str(question.src), ia_str(question.dst));
	f->asker = asker;
	g_queue_push_tail(&f->fetches, fetch);
	return fetch;
}

static void fetch_cancel(void *arg)
{
	struct fetch *fetch = arg;

	g_queue_remove(&fetch->f->fetches, fetch);
	g_free(fetch);
}

static bool stands_for(isd_as pattern, const struct world_as *as)
{
	return pattern == as->ia || (as->core && pattern == IA(ISD_OF(as->ia), 0));
}

static void answer(struct fixture *f, const struct fetch *fetch)
{
	g_autoptr(GPtrArray) found = g_ptr_array_new();

	FOR_EACH(as, f->world->ases, f->world->as_count) {
		FOR_EACH(seg, as->segments->pdata, as->segments->len) {
			const struct world_as *origin =
				&f->world->ases[AS_OF(segment_origin(*seg)) - 1];

			if ((stands_for(fetch->question.src, as) &&
			     stands_for(fetch->question.dst, origin)) ||
			    (!as->core && fetch->question.dst == as->ia))
				g_ptr_array_add(found, *seg);
		}
	}
	fetch->done(fetch->arg, f->failure ? NULL : found, f->failure);
}

static void on_paths(void *arg, GPtrArray *paths, const char *why_none)
{
	struct fixture *f = arg;

	g_clear_pointer(&f->paths, g_ptr_array_unref);
	f->paths = paths ? g_ptr_array_ref(paths) : NULL;
	error_set(&f->why_none, "%s", paths ? "" : why_none);
	f->results++;
}

static void settle(struct fixture *f, unsigned results)
{
	for (struct fetch *fetch; (fetch = g_queue_pop_head(&f->fetches)); g_free(fetch))
		answer(f, fetch);
	for (f->results = 0; f->results < results;)
		assert_int_equal(event_base_loop(f->loop, EVLOOP_ONCE), 0);
}

/* How many paths there are. */
static size_t find(struct fixture *f, isd_as destination, bool refresh)
{
	g_string_truncate(f->questions, 0);
	path_find(f->finder, (struct path_query){destination, .refresh = refresh}, on_paths, f);
	settle(f, 1);
	return f->paths ? f->paths->len : 0;
}

static world *make_world(void)
{
	world *w = world_new(1);
	struct world_as *as = w->ases;

	world_add(w, 1, true), world_add(w, 1, true), world_add(w, 2, true);
	world_link(w, &as[0], &as[1], LINK_CORE);
	world_link(w, &as[1], &as[2], LINK_CORE);
	world_link(w, &as[0], world_add(w, 1, false), LINK_CHILD);
	world_link(w, &as[0], &as[3], LINK_CHILD);
	world_link(w, &as[2], world_add(w, 2, false), LINK_CHILD);
	world_beacon(w, wall_time());
	return w;
}

static trust_store *make_trust(const char *directory)
{
	g_autofree char *second = g_build_filename(directory, "2", NULL),
			*third = g_build_filename(directory, "3", NULL);
	const struct isd_member cores[] = {
		{IA(1, 1), directory, true}, {IA(1, 2), second, true}, {IA(2, 3), third, true}};
	trust_store *trust = trust_store_new();

	assert_true(
		isd_create(cores, G_N_ELEMENTS(cores), &(struct isd_options){wall_time()}, NULL));
	assert_true(trust_store_load(trust, directory, false, wall_time(), NULL));
	return trust;
}

static int set_up(void **state)
{
	struct fixture *f = *state = g_new0(struct fixture, 1);

	f->directory = g_dir_make_tmp("graft-finder-XXXXXX", NULL);
	f->world = make_world();
	f->trust = make_trust(f->directory);
	f->questions = g_string_new(NULL);
	f->config = config_parse("/as/graft.yaml", as_file, f->questions);
	assert_string_equal(f->questions->str, "");
	f->loop = loop_new();
	f->finder = path_finder_new(f->loop, f->config, f->trust,
	                            (struct segment_source){fetch_start, fetch_cancel, f, HOUR});
	return 0;
}

static int tear_down(void **state)
{
	struct fixture *f = *state;

	path_finder_free(f->finder);
	assert_int_equal(f->fetches.length, 0);
	g_clear_pointer(&f->paths, g_ptr_array_unref);
	event_base_free(f->loop);
	config_free(f->config);
	g_string_free(f->questions, true);
	trust_store_free(f->trust);
	world_free(f->world);
	folder_remove(f->directory);
	g_free(f->directory);
	g_free(f);
	return 0;
}

static void each_kind_of_destination_gets_its_questions(void **state)
{
	static const struct {
		isd_as destination;
		const char *questions;
		size_t paths;
	} cases[] = {
		{FAR, "1-4>1-0 1-0>2-0 2-0>2-5 ", 2},
		{IA(2, 3), "1-4>1-0 1-0>2-3 ", 2},
		{IA(2, 0), "1-4>1-0 1-0>2-0 ", 2},
		{IA(1, 2), "1-4>1-0 1-0>1-2 ", 2},
		{IA(1, 0), "1-4>1-0 ", 2},
		{LOCAL, "", 1},
		{IA(3, 1), "", 0},
	};
	struct fixture *f = *state;

	FOR_EACH(each, cases, G_N_ELEMENTS(cases)) {
		assert_int_equal(find(f, each->destination, true), each->paths);
		assert_string_equal(f->questions->str, each->questions);
	}
	assert_string_equal(f->why_none.text, "no TRC of ISD 3 in /as/certs");
}

static void a_question_is_asked_once_unless_its_answer_was_empty(void **state)
{
	struct fixture *f = *state;

	path_find(f->finder, (struct path_query){FAR}, on_paths, f);
	path_search_cancel(path_find(f->finder, (struct path_query){FAR}, on_paths, f));
	path_find(f->finder, (struct path_query){FAR}, on_paths, f);
	assert_int_equal(f->fetches.length, 3);
	settle(f, 2);
	for (int i = 0; i < 2; i++) {
		assert_int_equal(find(f, IA(2, 9), false), 0);
		assert_string_equal(f->questions->str, "2-0>2-9 ");
	}
	assert_string_equal(f->why_none.text,
	                    "the control service knows no down segment from 2-0 to 2-9");
}

static void known_segments_outlast_a_failure_of_the_source(void **state)
{
	struct fixture *f = *state;

	assert_int_equal(find(f, FAR, false), 2);
	f->failure = "connection refused";
	assert_int_equal(find(f, FAR, true), 2);
	assert_int_equal(find(f, IA(1, 2), false), 0);
	assert_string_equal(f->why_none.text, f->failure);
}

static void a_search_waits_for_no_request_made_after_its_own(void **state)
{
	struct fixture *f = *state;

	path_find(f->finder, (struct path_query){FAR}, on_paths, f);
	settle(f, 0);
	path_find(f->finder, (struct path_query){FAR, .refresh = true}, on_paths, f);
	event_base_loop(f->loop, EVLOOP_ONCE);
	assert_int_equal(f->results, 1);
	assert_int_equal(f->fetches.length, 3);
}

static void searches_in_bulk_hold_up_no_other(void **state)
{
	struct fixture *f = *state;

	for (int i = 0; i < 100; i++)
		path_find(f->finder, (struct path_query){IA(2, 9), .in_bulk = true}, on_paths, f);
	path_find(f->finder, (struct path_query){FAR}, on_paths, f);
	for (settle(f, 0); !f->paths;)
		event_base_loop(f->loop, EVLOOP_ONCE);
	assert_in_range(f->results, 1, 2);
}

static void search_again(evutil_socket_t fd, short events, void *arg)
{
	struct fixture *f = arg;

	path_find(f->finder, (struct path_query){LOCAL}, on_paths, f);
}

static void searches_finish_while_every_turn_brings_another(void **state)
{
	struct fixture *f = *state;
	auto_fd int fd = socket(AF_INET, SOCK_DGRAM, 0);
	g_autoptr(event) always = event_new(f->loop, fd, EV_WRITE | EV_PERSIST, search_again, f);

	event_add(always, NULL);
	for (int turn = 0; turn < 10; turn++)
		event_base_loop(f->loop, EVLOOP_ONCE);
	assert_true(f->results > 0);
}

/* An rpc node cannot choose its address, so this speaks HTTP/2 by itself. */
static int ask_daemon_from(struct ip host, const struct endpoint *daemon)
{
	static const char request[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
				      "\0\0\0\4\0\0\0\0\0"   /* SETTINGS */
				      "\0\0\x3b\1\4\0\0\0\1" /* HEADERS */
				      "\x83\4\x24/proto.daemon.v1.DaemonService/Paths\x0f\x10\x11"
				      "application/proto"
				      "\0\0\x09\0\1\0\0\0\1"                /* DATA */
				      "\x10\x85\x80\x80\x80\x80\x80\x80\1"; /* to FAR */
	struct sockaddr_storage from, to;
	socklen_t len = endpoint_to_sockaddr(&(struct endpoint){host}, &from);
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	endpoint_to_sockaddr(daemon, &to);
	assert_true(fd >= 0 && bind(fd, (struct sockaddr *)&from, len) == 0 &&
	            connect(fd, (struct sockaddr *)&to, len) == 0 &&
	            send(fd, request, sizeof(request) - 1, 0) > 0);
	return fd;
}

/* Queries count even when their callers have left, which saves opening more connections. */
static void pile_up_queries(struct fixture *f, struct pair *caller, size_t count)
{
	Pb__PathsRequest request = PB__PATHS_REQUEST__INIT;
	struct outcome never;

	for (size_t i = 0; i < count; i++) {
		unsigned asked = f->fetches.length;

		request.destination_isd_as = IA(2, 100 + i);

		struct rpc_call *call =
			rpc_call(caller->client, pair_target(caller), &rpc_daemon_paths, &request,
		                 PATIENT, outcome_record, &never);

		RUN_UNTIL(caller, f->fetches.length > asked);
		rpc_cancel(call);
	}
}

static void the_daemon_serves_a_host_while_another_holds_all_its_queries(void **state)
{
	const struct ip quiet = {AF_INET, {127, 0, 0, 2}};
	struct fixture *f = *state;
	struct pair noisy = {STACK_TCP, f->loop, rpc_new(f->loop),
	                     .address = free_port(SOCK_STREAM)};
	daemon_api *api = daemon_api_new(f->loop, f->finder, f->trust);

	assert_true(daemon_api_apply(api, f->config, &noisy.address, NULL));
	pile_up_queries(f, &noisy, MAX_OPEN_QUERIES);

	auto_fd int fd = ask_daemon_from(quiet, &noisy.address);

	RUN_UNTIL(&noisy, ip_equal(&f->asker, &quiet));
	daemon_api_free(api);
	rpc_free(noisy.client);
}

static void the_cache_forgets_what_was_used_longest_ago(void **state)
{
	struct fixture *f = *state;

	find(f, FAR, false);
	for (int as = 100; as < 100 + 4096; as++)
		find(f, IA(2, as), false);
	assert_int_equal(find(f, FAR, false), 2);
	assert_string_equal(f->questions->str, "2-0>2-5 ");
}

static void no_path_crosses_a_revoked_interface(void **state)
{
	struct fixture *f = *state;

	path_finder_revoke(f->finder, (struct path_interface){LOCAL, 1});
	assert_int_equal(find(f, FAR, false), 1);
	assert_int_equal(((full_path *)f->paths->pdata[0])->interfaces->id, 2);
	path_finder_revoke(f->finder, (struct path_interface){FAR, 1});
	assert_int_equal(find(f, FAR, false), 0);
	assert_string_equal(f->why_none.text, "every path crosses an interface that is down");
}

static void a_route_is_there_when_asked_for_again(void **state)
{
	struct fixture *f = *state;
	struct remote first, second;

	assert_false(path_finder_route(f->finder, IA(1, 0), &first));
	settle(f, 0);
	assert_true(path_finder_route(f->finder, IA(1, 0), &first));
	assert_true(path_finder_route(f->finder, IA(1, 0), &second));
	assert_int_equal(first.addr.ia, IA(1, 1));
	assert_string_equal(endpoint_str(&first.next_hop), "10.0.0.1:30042");
	assert_false(path_equal(&first.path, &second.path));
}

static void a_selector_leaves_a_failed_path_unless_it_is_pinned(void **state)
{
	struct fixture *f = *state;

	find(f, FAR, false);

	g_autoptr(selector) moving =
		selector_new(f->loop, f->finder, (struct path_query){FAR}, f->paths, false);
	g_autoptr(selector) pinned =
		selector_new(f->loop, f->finder, (struct path_query){FAR}, f->paths, true);
	for (int i = 1; i <= 3; i++) {
		assert_true(selector_fail(moving));
		assert_ptr_equal(selector_path(moving), f->paths->pdata[i % 2]);
	}
	assert_false(selector_fail(pinned));
	assert_ptr_equal(selector_path(pinned), f->paths->pdata[0]);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(each_kind_of_destination_gets_its_questions),
		TEST(a_question_is_asked_once_unless_its_answer_was_empty),
		TEST(known_segments_outlast_a_failure_of_the_source),
		TEST(a_search_waits_for_no_request_made_after_its_own),
		TEST(searches_in_bulk_hold_up_no_other),
		TEST(searches_finish_while_every_turn_brings_another),
		TEST(the_daemon_serves_a_host_while_another_holds_all_its_queries),
		TEST(the_cache_forgets_what_was_used_longest_ago),
		TEST(no_path_crosses_a_revoked_interface),
		TEST(a_route_is_there_when_asked_for_again),
		TEST(a_selector_leaves_a_failed_path_unless_it_is_pinned),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
