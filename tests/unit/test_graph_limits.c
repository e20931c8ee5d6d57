/* The bounds on a graph for `graft sim`. */
#include "check.h"

#include "sim/source.h"
#include "sim/unpack.h"
#include "util/file.h"
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

static struct text path_of(int fd)
{
	return text_of("/proc/self/fd/%d", fd);
}

static int file_with(const char *text, bool compressed)
{
	int fd = memfd_create("graph", 0);
	gzFile file = gzdopen(dup(fd), compressed ? "w" : "wT");

	assert_int_equal(gzputs(file, text), strlen(text));
	assert_int_equal(gzclose(file), Z_OK);
	return fd;
}

static void assert_says(const struct error *err, const char *cause)
{
	if (!strstr(err->text, cause))
		fail_msg("\"%s\" does not say \"%s\"", err->text, cause);
}

static void a_file_is_held_to_its_size_whether_packed_or_not(void **state)
{
	const size_t size = 100000;
	g_autofree char *text = g_strnfill(size, '\n');
	struct error err;

	for (int compressed = 0; compressed <= 1; compressed++) {
		auto_fd int fd = file_with(text, compressed);
		g_autofree char *whole = unpack_text(path_of(fd).chars, size, &err);

		assert_string_equal(whole, text);
		assert_null(unpack_text(path_of(fd).chars, size - 1, &err));
		assert_says(&err,
		            compressed ? "99999 bytes when unpacked" : "limit of 99999 bytes");
	}
}

static void a_line_of_an_edge_list_gives_at_most_a_thousand_links(void **state)
{
	auto_fd int most = file_with("1 2 1000\n", false);
	auto_fd int too_many = file_with("1 2\n2 3 1001\n", false);
	struct error err;
	g_autoptr(graph) g = graph_read(path_of(most).chars, &err);

	assert_int_equal(g->links->len, 1000);
	assert_null(graph_read(path_of(too_many).chars, &err));
	assert_says(&err, ":2: the number of links");
}

/* Only the first two ASes are real, and none of the links. */
static bool takes_a_link(unsigned ases, unsigned links, struct error *err)
{
	g_autoptr(graph) g = graph_new();
	struct graph_link link = {{0, 1}};

	graph_add_as(g, IA(1, 1));
	graph_add_as(g, IA(1, 2));
	g_array_set_size(g->ases, ases);
	g_array_set_size(g->links, links);
	return graph_add_link(g, link, err);
}

static void a_graph_has_only_so_many_ases_and_links(void **state)
{
	struct error err;

	assert_true(takes_a_link(MAX_GRAPH_ASES, MAX_GRAPH_LINKS - 1, &err));
	assert_false(takes_a_link(MAX_GRAPH_ASES + 1, 0, &err));
	assert_false(takes_a_link(2, MAX_GRAPH_LINKS, &err));
	assert_says(&err, "more than 1000000 ASes or 20000000 links");
}

static void an_as_has_no_more_links_than_interface_ids(void **state)
{
	g_autoptr(graph) g = graph_new();
	struct graph_link link = {{0, 1}};
	struct error err;

	graph_add_as(g, IA(1, 1));
	graph_add_as(g, IA(1, 2));
	while (graph_add_link(g, link, &err))
		;
	assert_int_equal(g->links->len, UINT16_MAX);
	assert_says(&err, "1-1 has no interface ID left");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_file_is_held_to_its_size_whether_packed_or_not),
		cmocka_unit_test(a_line_of_an_edge_list_gives_at_most_a_thousand_links),
		cmocka_unit_test(a_graph_has_only_so_many_ases_and_links),
		cmocka_unit_test(an_as_has_no_more_links_than_interface_ids),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
