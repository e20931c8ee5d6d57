#include "datapath/capture.h"

#include "datapath/attach.h"
#include "datapath/objects.h"
#include <bpf/libbpf.h>
#include <net/if.h>
#include <sys/mman.h>

#define BUFFER_PAGES 512
#define LEASE (2 * SECOND)
#define SCAN_INTERVAL (200 * MILLISECOND)
#define POLL_MS 50

/* Of pcapng. */
enum {
	BLOCK_SECTION = 0x0a0d0d0a,
	BLOCK_INTERFACE = 1,
	BLOCK_PACKET = 6,
	BYTE_ORDER_MAGIC = 0x1a2b3c4d,
	LINKTYPE_ETHERNET = 1,
	OPTION_END = 0,
	OPTION_COMMENT = 1,
	OPTION_NAME = 2,
};

struct capture {
	isd_as ia;
	FILE *out;
	uint64_t limit;
	struct capture_totals totals;
	nanos scanned;
	GHashTable *taps;       /* of struct tap, by counters_id */
	GHashTable *interfaces; /* their number in the file plus one, by ifindex */
};

struct tap {
	capture *session;
	ledger *book;
	int events;
	struct perf_buffer *buffer;
	struct cpu_state *cpus;
	size_t cpus_size;
	nanos seen;
};

static void append_padded(GByteArray *body, const void *data, size_t len)
{
	g_byte_array_append(body, data, len);
	g_byte_array_append(body, (const uint8_t[4]){0}, -len % 4);
}

/* Ends the block with one option of text. */
static void write_block(FILE *out, uint32_t type, GByteArray *body, uint16_t code, const char *text)
{
	append_padded(body, (uint16_t[]){code, strlen(text)}, 4);
	append_padded(body, text, strlen(text));
	append_padded(body, (uint16_t[]){OPTION_END, 0}, 4);

	uint32_t len = body->len + 3 * sizeof(uint32_t);

	fwrite((uint32_t[]){type, len}, sizeof(uint32_t), 2, out);
	fwrite(body->data, 1, body->len, out);
	fwrite(&len, sizeof(len), 1, out);
}

static void write_section(const capture *session)
{
	g_autoptr(GByteArray) body = g_byte_array_new();

	append_padded(body, &(uint32_t){BYTE_ORDER_MAGIC}, 4);
	append_padded(body, (uint16_t[]){1, 0}, 4); /* the version */
	append_padded(body, &(int64_t){-1}, 8);     /* of unknown length */
	write_block(session->out, BLOCK_SECTION, body, OPTION_COMMENT, ia_str(session->ia));
}

/* Describes the device when it first comes up. */
static uint32_t interface_number(capture *session, uint32_t ifindex)
{
	void *key = GUINT_TO_POINTER(ifindex);

	if (!g_hash_table_contains(session->interfaces, key)) {
		g_autoptr(GByteArray) body = g_byte_array_new();
		char name[IF_NAMESIZE];

		append_padded(body, (uint16_t[]){LINKTYPE_ETHERNET, 0}, 4);
		append_padded(body, &(uint32_t){MAX_CAPTURED_LEN}, 4);
		write_block(session->out, BLOCK_INTERFACE, body, OPTION_NAME,
		            if_indextoname(ifindex, name) ?: "gone");
		g_hash_table_insert(session->interfaces, key,
		                    GUINT_TO_POINTER(g_hash_table_size(session->interfaces) + 1));
	}
	return GPOINTER_TO_UINT(g_hash_table_lookup(session->interfaces, key)) - 1;
}

static char *verdict_text(const ledger *book, const struct capture_record *record)
{
	const char *from = ledger_link_name(book, record->from) ?: "?";

	if (record->fate == FATE_FORWARDED)
		return g_strdup_printf("from %s forwarded to %s", from,
		                       ledger_link_name(book, record->to) ?: "?");
	return g_strdup_printf("from %s %s: %s", from,
	                       record->fate == FATE_PUNTED ? "punted" : "dropped",
	                       ledger_reason_name(book, record->reason) ?: "?");
}

static void write_frame(void *arg, int cpu, void *data, __u32 size)
{
	const struct tap *tap = arg;
	capture *session = tap->session;
	struct capture_record record;

	if (size < sizeof(record) || (session->limit && session->totals.written == session->limit))
		return;
	memcpy(&record, data, sizeof(record));

	uint64_t time = (record.monotonic_ns + (wall_time() - monotonic_time())) / MICROSECOND;
	uint32_t len = MIN(record.captured_len, size - sizeof(record));
	uint32_t fields[] = {interface_number(session, record.ifindex), time >> 32, time, len,
	                     record.frame_len};
	g_autoptr(GByteArray) body = g_byte_array_new();
	g_autofree char *verdict = verdict_text(tap->book, &record);

	append_padded(body, fields, sizeof(fields));
	append_padded(body, (uint8_t *)data + sizeof(record), len);
	write_block(session->out, BLOCK_PACKET, body, OPTION_COMMENT, verdict);
	session->totals.written++;
}

static void count_lost(void *arg, int cpu, __u64 count)
{
	((struct tap *)arg)->session->totals.lost += count;
}

static void set_deadline(struct tap *tap, nanos wall)
{
	FOR_EACH(cpu, tap->cpus, tap->cpus_size / sizeof(*tap->cpus))
		__atomic_store_n(&cpu->capture_until_ms, wall / MILLISECOND, __ATOMIC_RELAXED);
}

static void tap_free(void *arg)
{
	struct tap *tap = arg;

	if (tap->buffer)
		set_deadline(tap, 0);
	if (tap->cpus)
		munmap(tap->cpus, tap->cpus_size);
	perf_buffer__free(tap->buffer);
	close_fd(&tap->events);
	ledger_free(tap->book);
	g_free(tap);
}

static bool tap_start(struct tap *tap, int program_fd, struct error *err)
{
	auto_fd int cpus = program_map(program_fd, "graft_cpus");

	tap->events = program_map(program_fd, "graft_capture");
	tap->cpus = map_array(cpus, &tap->cpus_size);
	if (!tap->cpus || tap->cpus_size != libbpf_num_possible_cpus() * sizeof(*tap->cpus))
		return fail(err, "the attached program is of another version of Graft");
	if (tap->cpus->capture_until_ms > (uint64_t)(wall_time() / MILLISECOND))
		return fail(err, "another capture is running");
	tap->buffer =
		perf_buffer__new(tap->events, BUFFER_PAGES, write_frame, count_lost, tap, NULL);
	return tap->buffer || fail_errno(err, "cannot open the capture buffer");
}

static bool keep_tapping(capture *session, struct resident *resident, struct error *err)
{
	void *key = GUINT_TO_POINTER(resident->book->counters_id);
	struct tap *tap = g_hash_table_lookup(session->taps, key);

	if (!tap) {
		tap = g_new(struct tap, 1);
		*tap = (struct tap){session, g_steal_pointer(&resident->book)};
		g_hash_table_insert(session->taps, key, tap);
		if (!tap_start(tap, resident->fd, err))
			return false;
	}
	tap->seen = session->scanned;
	set_deadline(tap, wall_time() + LEASE);
	return true;
}

static gboolean drain(void *key, void *value, void *arg)
{
	struct tap *tap = value;

	perf_buffer__poll(tap->buffer, POLL_MS / g_hash_table_size(tap->session->taps));
	return tap->seen != tap->session->scanned;
}

static bool scan(capture *session, struct error *err)
{
	g_autoptr(GPtrArray) residents = residents_find(0);

	session->scanned = monotonic_time();
	FOR_EACH_RESIDENT(each, residents)
		if (ledger_is_of((*each)->book, session->ia) && !keep_tapping(session, *each, err))
			return false;
	return g_hash_table_size(session->taps) ||
	       fail(err, "no XDP program of %s is attached here", ia_str(session->ia));
}

capture *capture_open(isd_as ia, FILE *out, uint64_t limit, struct error *err)
{
	g_autoptr(capture) session = g_new(capture, 1);

	*session =
		(capture){ia, out, limit, .taps = g_hash_table_new_full(NULL, NULL, NULL, tap_free),
	                  .interfaces = g_hash_table_new(NULL, NULL)};
	quiet_bpf_libraries();
	if (!scan(session, err))
		return NULL;
	write_section(session);
	return g_steal_pointer(&session);
}

void capture_close(capture *session)
{
	g_hash_table_unref(session->taps);
	g_hash_table_unref(session->interfaces);
	g_free(session);
}

bool capture_poll(capture *session, struct error *err)
{
	if (monotonic_time() > session->scanned + SCAN_INTERVAL && !scan(session, err))
		return false;
	g_hash_table_foreach_remove(session->taps, drain, NULL);
	return (!fflush(session->out) && !ferror(session->out)) ||
	       fail_errno(err, "cannot write the capture");
}

struct capture_totals capture_totals(const capture *session)
{
	return session->totals;
}
