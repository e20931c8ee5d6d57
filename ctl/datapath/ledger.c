#include "datapath/ledger.h"

#include "datapath/forwarder.h"
#include "datapath/objects.h"
#include <inttypes.h>
#include <sys/mman.h>

#define COLUMN(field) (offsetof(struct xdp_counters, field) / sizeof(uint64_t))

/* Null for what is not a counter. */
static json_t *describe_columns(void)
{
	json_t *columns = json_array();

	for (size_t i = 0; i < sizeof(struct xdp_counters) / sizeof(uint64_t); i++)
		json_array_append_new(columns, json_null());
	json_array_set_new(columns, COLUMN(forwarded), json_string("forwarded"));
	json_array_set_new(columns, COLUMN(received_bytes), json_string("received_bytes"));
	json_array_set_new(columns, COLUMN(sent), json_string("sent"));
	json_array_set_new(columns, COLUMN(sent_bytes), json_string("sent_bytes"));
	for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
		json_array_set_new(columns, COLUMN(dropped) + reason,
		                   json_sprintf("dropped %s", reason_name(reason)));
		json_array_set_new(columns, COLUMN(punted) + reason,
		                   json_sprintf("punted %s", reason_name(reason)));
	}
	return columns;
}

GBytes *manifest_of(const as_config *config, const struct link_list *links)
{
	json_t *routers = json_array(), *keys = json_array(), *names = json_array();
	json_t *reasons = json_array();

	FOR_EACH(link, links->links, links->count) {
		const char *router = link->router->entry.name;

		json_array_append_new(keys, json_sprintf("%016" PRIx64, link_key(link)));
		json_array_append_new(names, json_sprintf("%s/%s", router, link_str(link)));
		if (link->kind != LINK_INTERNAL)
			continue;
		json_array_append_new(routers, json_string(router));
		json_array_append_new(routers, json_string(endpoint_str(&link->local)));
	}
	for (enum reason reason = 0; reason < REASON_COUNT; reason++)
		json_array_append_new(reasons, json_string(reason_name(reason)));

	json_auto_t *manifest = json_pack("{ss so so so so so}", "isd_as", ia_str(config->ia),
	                                  "routers", routers, "link_keys", keys, "link_names",
	                                  names, "reasons", reasons, "columns", describe_columns());
	size_t len = json_dumpb(manifest, NULL, 0, JSON_COMPACT);
	size_t size = (len / sizeof(uint64_t) + 1) * sizeof(uint64_t);
	char *text = g_malloc0(size);

	json_dumpb(manifest, text, len, JSON_COMPACT);
	return g_bytes_new_take(text, size);
}

/* A child process has no business with these, as it has with the board. */
static void *map_privately(int fd, size_t *size)
{
	void *memory = fd < 0 ? NULL : map_array(fd, size);

	if (memory)
		madvise(memory, *size, MADV_DONTFORK);
	return memory;
}

static const json_t *list_in(const ledger *book, const char *key)
{
	return json_object_get(book->manifest, key);
}

ledger *ledger_open(int program_fd)
{
	g_autoptr(ledger) book = g_new0(ledger, 1);
	size_t size;
	auto_fd int manifest = program_map(program_fd, "graft_manifest");
	char *text = map_privately(manifest, &size);

	if (!text)
		return NULL;
	book->manifest = json_loadb(text, strnlen(text, size), 0, NULL);
	munmap(text, size);
	book->links = json_array_size(list_in(book, "link_keys"));
	book->columns = json_array_size(list_in(book, "columns"));
	if (!book->links || !book->columns)
		return NULL;

	auto_fd int counters = program_map(program_fd, "graft_counters");

	book->counters_id = map_id(counters);
	book->counters = map_privately(counters, &size);
	if (book->counters)
		book->rows = size / sizeof(uint64_t) / book->columns / book->links;
	return g_steal_pointer(&book);
}

void ledger_free(ledger *book)
{
	if (!book)
		return;
	if (book->counters)
		munmap(book->counters, book->rows * book->links * book->columns * sizeof(uint64_t));
	json_decref(book->manifest);
	g_free(book);
}

bool ledger_is_of(const ledger *book, isd_as ia)
{
	return g_strcmp0(json_string_value(list_in(book, "isd_as")), ia_str(ia)) == 0;
}

/* For each string in `wanted`, where it is in `list`, or -1. */
static ssize_t *places_in(const json_t *list, const json_t *wanted)
{
	g_autoptr(GHashTable) index = g_hash_table_new(g_str_hash, g_str_equal);
	ssize_t *places = g_new(ssize_t, json_array_size(wanted) + 1);
	const json_t *item;
	size_t i;

	json_array_foreach(list, i, item)
		if (json_is_string(item))
			g_hash_table_insert(index, (char *)json_string_value(item),
			                    GSIZE_TO_POINTER(i + 1));
	json_array_foreach(wanted, i, item)
		places[i] = (ssize_t)g_hash_table_lookup(index, json_string_value(item) ?: "") - 1;
	return places;
}

bool ledger_precedes(const ledger *book, const json_t *manifest)
{
	const json_t *routers = json_object_get(manifest, "routers");
	g_autofree ssize_t *places = places_in(list_in(book, "routers"), routers);

	if (!json_equal(list_in(book, "isd_as"), json_object_get(manifest, "isd_as")))
		return false;
	for (size_t i = 0; i < json_array_size(routers); i++)
		if (places[i] >= 0)
			return true;
	return false;
}

const char *ledger_link_name(const ledger *book, size_t link)
{
	return json_string_value(json_array_get(list_in(book, "link_names"), link));
}

const char *ledger_reason_name(const ledger *book, size_t reason)
{
	return json_string_value(json_array_get(list_in(book, "reasons"), reason));
}

static uint64_t *cell(const ledger *book, size_t row, size_t link, size_t column)
{
	return &book->counters[(row * book->links + link) * book->columns + column];
}

static uint64_t total(const ledger *book, size_t link, size_t column)
{
	uint64_t sum = 0;

	for (size_t row = 0; row < book->rows; row++)
		sum += __atomic_load_n(cell(book, row, link, column), __ATOMIC_RELAXED);
	return sum;
}

void ledger_count(const ledger *book, size_t link, struct link_counters *counters)
{
	counters->forwarded = total(book, link, COLUMN(forwarded));
	counters->received.packets = counters->forwarded;
	counters->received.bytes = total(book, link, COLUMN(received_bytes));
	counters->sent.packets = total(book, link, COLUMN(sent));
	counters->sent.bytes = total(book, link, COLUMN(sent_bytes));
	for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
		counters->dropped[reason] = total(book, link, COLUMN(dropped) + reason);
		counters->punted[reason] = total(book, link, COLUMN(punted) + reason);
		counters->received.packets += counters->dropped[reason] + counters->punted[reason];
	}
}

/* The last row belongs to no CPU. */
void ledger_inherit(ledger *book, const ledger *retired)
{
	g_autofree ssize_t *links =
		places_in(list_in(retired, "link_keys"), list_in(book, "link_keys"));
	g_autofree ssize_t *columns =
		places_in(list_in(retired, "columns"), list_in(book, "columns"));

	for (size_t link = 0; link < book->links && book->rows; link++)
		for (size_t column = 0; column < book->columns; column++)
			if (links[link] >= 0 && columns[column] >= 0)
				*cell(book, book->rows - 1, link, column) +=
					total(retired, links[link], columns[column]);
}
