/* What the metrics endpoint lets its clients hold. They ask for a page that needs no supervisor. */
#include "check.h"

#include "config/config.h"
#include "mint.h"
#include "still_clock.h"
#include "supervisor/exporter.h"
#include <fcntl.h>
#include <poll.h>

#define DESCRIPTORS 256
#define NOT_FOUND "HTTP/1.1 404"

/* The exporter limits this whole process, so clients are made first, with numbers past the limit.
 */
struct scene {
	struct event_base *loop;
	as_config *config;
	void *exporter;
	struct endpoint address;
	int clients[DESCRIPTORS + 8];
	size_t used;
};

static int set_up(void **state)
{
	struct scene *scene = *state = g_new(struct scene, 1);
	g_autoptr(GString) mistakes = g_string_new(NULL);

	*scene = (struct scene){loop_new(), .address = mint_address(IA(1, 1))};
	scene->config = config_parse("/graft.yaml",
	                             text_of("isd_as: 1-1\nmetrics: {m1: {address: '%s'}}",
	                                     endpoint_str(&scene->address))
	                                     .chars,
	                             mistakes);
	assert_non_null(scene->config);
	FOR_EACH(client, scene->clients, G_N_ELEMENTS(scene->clients)) {
		auto_fd int fd = socket(AF_INET, SOCK_STREAM, 0);

		assert_true((*client = fcntl(fd, F_DUPFD, DESCRIPTORS)) >= 0);
	}
	scene->exporter = exporter_role.child->start(
		&(struct child_context){scene->loop, "m1", .settings.as = scene->config}, NULL);
	return !scene->exporter;
}

static int tear_down(void **state)
{
	g_autofree struct scene *scene = *state;

	exporter_role.child->stop(scene->exporter);
	event_base_free(scene->loop);
	config_free(scene->config);
	return 0;
}

static int *new_client(struct scene *scene)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(&scene->address, &address);

	assert_true(scene->used < G_N_ELEMENTS(scene->clients));
	assert_int_equal(connect(scene->clients[scene->used], (struct sockaddr *)&address, len), 0);
	return &scene->clients[scene->used++];
}

static void ask(int client, int padding)
{
	g_autofree char *text = g_strdup_printf("GET / HTTP/1.1\r\nX: %0*d\r\n\r\n", padding, 0);

	assert_int_equal(send(client, text, strlen(text), MSG_NOSIGNAL), strlen(text));
}

static bool has_news(int client)
{
	return poll(&(struct pollfd){client, POLLIN}, 1, 0) == 1;
}

/* The start of the reply; empty if the connection was closed without one. */
static struct text await_news(const struct scene *scene, int client)
{
	struct text start = {};

	while (!has_news(client))
		event_base_loop(scene->loop, EVLOOP_NONBLOCK);
	assert_true(recv(client, start.chars, strlen(NOT_FOUND), 0) >= 0);
	return start;
}

static struct text reply_to(struct scene *scene, int padding)
{
	int *client = new_client(scene);

	ask(*client, padding);
	struct text reply = await_news(scene, *client);

	close_fd(client);
	return reply;
}

static void a_request_has_at_most_8_kib_of_headers(void **state)
{
	assert_string_equal(reply_to(*state, 8192 - 32).chars, NOT_FOUND);
	assert_string_equal(reply_to(*state, 8192).chars, "HTTP/1.1 400");
}

/* A later client's reply shows that the exporter has dealt with all before it. */
static void a_connection_is_closed_after_10_s_of_silence(void **state)
{
	struct scene *scene = *state;
	int *idle = new_client(scene);

	reply_to(scene, 1);
	still_time += 10 * SECOND - MILLISECOND;
	reply_to(scene, 1);
	assert_false(has_news(*idle));
	still_time += MILLISECOND;
	assert_string_equal(await_news(scene, *idle).chars, "");
}

static unsigned descriptors_in_use(void)
{
	unsigned count = 0;

	for (int fd = 0; fd < DESCRIPTORS; fd++)
		count += fcntl(fd, F_GETFD) >= 0;
	return count;
}

static void with_256_descriptors_in_use_a_client_has_to_wait(void **state)
{
	struct scene *scene = *state;
	int *first = &scene->clients[scene->used];

	for (unsigned count = descriptors_in_use(); count < DESCRIPTORS; count++) {
		new_client(scene);
		while (descriptors_in_use() == count)
			event_base_loop(scene->loop, EVLOOP_NONBLOCK);
	}
	int *late = new_client(scene);

	ask(*late, 1);
	/* Time enough to be served. Each of these replies ends its connection. */
	FOR_EACH(client, first, 3) {
		ask(*client, 1);
		assert_string_equal(await_news(scene, *client).chars, NOT_FOUND);
	}
	assert_false(has_news(*late));

	while (descriptors_in_use() == DESCRIPTORS)
		event_base_loop(scene->loop, EVLOOP_NONBLOCK);
	still_time += SECOND;
	assert_string_equal(await_news(scene, *late).chars, NOT_FOUND);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_request_has_at_most_8_kib_of_headers),
		cmocka_unit_test(a_connection_is_closed_after_10_s_of_silence),
		cmocka_unit_test(with_256_descriptors_in_use_a_client_has_to_wait),
	};

	return cmocka_run_group_tests_name("exporter", tests, set_up, tear_down);
}
