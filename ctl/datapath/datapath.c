#include "datapath/datapath.h"

#include "datapath/attach.h"
#include "datapath/entries.h"
#include "datapath/objects.h"
#include <bpf/bpf.h>
#include <linux/membarrier.h>
#include <net/if.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* What one reading of the AS file makes. */
struct version {
	struct link_list *links;
	uint64_t *keys; /* of the links, which cannot be read once their configuration is gone */
	json_t *manifest;
	program *code; /* or NULL, and then: */
	struct error why;
};

struct attached_device {
	int ifindex;
	enum xdp_choice choice; /* OFF while a program is only adopted */
	struct attachment attachment;
};

struct datapath {
	struct lasting_maps maps;
	struct link_board *board;
	struct error no_maps;
	struct version current, prepared;
	GHashTable *devices; /* of struct attached_device, by ifindex */
	/* Of struct resident: adopted programs, whose counts are inherited when they have gone. */
	GPtrArray *adopted;
};

static void version_clear(struct version *version)
{
	g_free(version->links);
	g_free(version->keys);
	json_decref(version->manifest);
	program_free(version->code);
	*version = (struct version){0};
}

datapath *datapath_new(void)
{
	datapath *dp = g_new0(datapath, 1);

	quiet_bpf_libraries();
	dp->maps = (struct lasting_maps){-1, -1, -1};
	dp->devices = g_hash_table_new_full(g_int_hash, g_int_equal, NULL, g_free);
	return dp;
}

void datapath_free(datapath *dp)
{
	if (!dp)
		return;
	version_clear(&dp->current);
	version_clear(&dp->prepared);
	g_clear_pointer(&dp->adopted, g_ptr_array_unref);
	g_hash_table_unref(dp->devices);
	link_board_free(dp->board);
	lasting_maps_close(&dp->maps);
	g_free(dp);
}

static struct attached_device *device_at(datapath *dp, int ifindex)
{
	struct attached_device *device = g_hash_table_lookup(dp->devices, &ifindex);

	if (!device) {
		device = g_new(struct attached_device, 1);
		*device = (struct attached_device){ifindex, XDP_CHOICE_OFF, {XDP_CHOICE_OFF}};
		g_hash_table_insert(dp->devices, &device->ifindex, device);
	}
	return device;
}

static struct link_board *map_board(int fd)
{
	size_t size;
	struct link_board *board = fd < 0 ? NULL : map_array(fd, &size);

	if (!board || size == sizeof(*board))
		return board;
	munmap(board, size);
	return NULL;
}

static void adopt_board(datapath *dp, const struct resident *resident)
{
	auto_fd int fd = program_map(resident->fd, "graft_board");

	dp->board = map_board(fd);
	if (dp->board)
		dp->maps.board = g_steal_fd(&fd);
}

/* Without BPF, as for a user without privileges, the board is plain memory. */
static void adopt(datapath *dp, const json_t *manifest)
{
	dp->adopted = residents_find(0);
	for (size_t i = dp->adopted->len; i--;) {
		const struct resident *resident = dp->adopted->pdata[i];

		if (!ledger_precedes(resident->book, manifest)) {
			g_ptr_array_remove_index(dp->adopted, i);
			continue;
		}
		device_at(dp, resident->ifindex)->attachment.mode = resident->mode;
		if (!dp->board)
			adopt_board(dp, resident);
	}
	if (lasting_maps_create(&dp->maps, &dp->no_maps) && !dp->board &&
	    !(dp->board = map_board(dp->maps.board)))
		error_set_errno(&dp->no_maps, "cannot map the link board");
	if (!dp->board)
		dp->board = link_board_new();
}

static bool wants_xdp(const struct link_list *links)
{
	FOR_EACH(link, links->links, links->count)
		if (link->router->xdp != XDP_CHOICE_OFF)
			return true;
	return false;
}

bool datapath_prepare(datapath *dp, const as_config *config, const struct forwarding_keys *keys,
                      const char *const *names, struct error *err)
{
	struct version *next = &dp->prepared;

	datapath_abandon(dp);
	next->links = links_of(config, names);
	next->keys = g_new(uint64_t, next->links->count);
	for (size_t i = 0; i < next->links->count; i++)
		next->keys[i] = link_key(&next->links->links[i]);

	g_autoptr(GBytes) manifest = manifest_of(config, next->links);

	next->manifest = json_loads(g_bytes_get_data(manifest, NULL), 0, NULL);
	if (!dp->board)
		adopt(dp, next->manifest);
	if (!link_board_add(dp->board, next->links, err)) {
		datapath_abandon(dp);
		return false;
	}

	struct program_source source = {config, keys, next->links, dp->board, &dp->maps, manifest};

	if (!wants_xdp(next->links))
		error_set(&next->why, "the AS file turns XDP off");
	else if (dp->no_maps.text[0])
		next->why = dp->no_maps;
	else
		next->code = program_load(&source, &next->why);
	if (next->code || !dp->current.code || !wants_xdp(next->links))
		return true;
	/* This kernel has taken the program before, so falling back would be a surprise. */
	error_set(err, "%s", next->why.text);
	datapath_abandon(dp);
	return false;
}

void datapath_abandon(datapath *dp)
{
	if (dp->prepared.links && dp->current.links)
		link_board_keep(dp->board, dp->current.links);
	version_clear(&dp->prepared);
}

static void carry_next_hops(const struct version *old, const struct version *new)
{
	for (size_t i = 0; i < new->links->count; i++)
		for (size_t j = 0; j < old->links->count; j++)
			if (new->keys[i] == old->keys[j])
				new->code->tables->links[i].hop = old->code->tables->links[j].hop;
	memcpy(new->code->tables->hosts, old->code->tables->hosts,
	       sizeof(new->code->tables->hosts));
}

/* A frame that a replaced program has begun is still counted there. This outwaits it. */
static void wait_for_running_programs(void)
{
	/* A kernel with nohz_full refuses. */
	if (syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0) < 0)
		g_usleep(10 * MILLISECOND / MICROSECOND);
}

static void remove_from(int ifindex, const json_t *manifest)
{
	g_autoptr(GPtrArray) residents = residents_find(ifindex);
	struct error err;

	FOR_EACH_RESIDENT(each, residents) {
		const struct resident *resident = *each;

		if (ledger_precedes(resident->book, manifest) && !resident_remove(resident, &err))
			log_warning("%s", err.text);
	}
}

static bool is_adopted(const datapath *dp, const ledger *book)
{
	FOR_EACH_RESIDENT(each, dp->adopted)
		if ((*each)->book->counters_id == book->counters_id)
			return true;
	return false;
}

/* A program on several devices has one set of counters, which is complete when it left the last. */
static void retire_adopted(datapath *dp, int ifindex)
{
	for (size_t i = dp->adopted->len; i--;) {
		struct resident *resident = dp->adopted->pdata[i];

		if (resident->ifindex != ifindex)
			continue;

		g_autoptr(ledger) book = g_steal_pointer(&resident->book);

		g_ptr_array_remove_index(dp->adopted, i);
		if (dp->current.code && !is_adopted(dp, book)) {
			wait_for_running_programs();
			ledger_inherit(dp->current.code->book, book);
		}
	}
}

/* A device counts as generic, which is the safe guess, until it is known to be native. */
static void note_mode(const datapath *dp, const struct attached_device *device, bool attaching)
{
	enum xdp_choice mode = device->attachment.mode;

	if (mode == XDP_CHOICE_GENERIC || (attaching && mode == XDP_CHOICE_OFF))
		bpf_map_update_elem(dp->maps.generic, &device->ifindex, &(uint8_t){1}, BPF_ANY);
	else if (dp->maps.generic >= 0)
		bpf_map_delete_elem(dp->maps.generic, &device->ifindex);
}

static void attach(datapath *dp, struct attached_device *device)
{
	struct attachment before = device->attachment;

	if (dp->current.code && device->choice != XDP_CHOICE_OFF) {
		note_mode(dp, device, true);
		device->attachment =
			program_attach(dp->current.code, device->ifindex, device->choice);
	} else {
		remove_from(device->ifindex, dp->current.manifest);
		device->attachment = (struct attachment){XDP_CHOICE_OFF, .why = dp->current.why};
		if (device->choice == XDP_CHOICE_OFF)
			error_set(&device->attachment.why, "the AS file turns XDP off");
	}
	/* Why native mode failed is known only from the first attempt. */
	if (device->choice == XDP_CHOICE_AUTO && before.mode == XDP_CHOICE_GENERIC &&
	    device->attachment.mode == XDP_CHOICE_GENERIC && before.why.text[0])
		device->attachment.why = before.why;
	note_mode(dp, device, false);
	retire_adopted(dp, device->ifindex);
}

void datapath_apply(datapath *dp)
{
	struct version old = dp->current;
	GHashTableIter devices;
	struct attached_device *device;

	dp->current = dp->prepared;
	dp->prepared = (struct version){0};
	if (old.code && dp->current.code)
		carry_next_hops(&old, &dp->current);
	g_hash_table_iter_init(&devices, dp->devices);
	while (g_hash_table_iter_next(&devices, NULL, (void **)&device)) {
		if (old.code && !ledger_precedes(old.code->book, dp->current.manifest))
			remove_from(device->ifindex, old.manifest);
		if (device->choice != XDP_CHOICE_OFF)
			attach(dp, device);
	}
	if (old.code && dp->current.code) {
		wait_for_running_programs();
		ledger_inherit(dp->current.code->book, old.code->book);
	}
	link_board_keep(dp->board, dp->current.links);
	version_clear(&old);
}

const struct link_list *datapath_links(const datapath *dp)
{
	return dp->current.links;
}

struct link_board *datapath_board(const datapath *dp)
{
	return dp->board;
}

/* Not atomic: a frame sent in the instant of a change may go astray, as it might just before. */
void datapath_set_link(datapath *dp, size_t link, const struct next_hop *hop)
{
	if (dp->current.code)
		dp->current.code->tables->links[link].hop = hop ? *hop : (struct next_hop){0};
}

/*
 * A place stays with the first host that took it; another is found in the hash map. As with a link,
 * a frame that is under way in the instant of a change may go astray.
 */
static void set_near_host(struct tables *tables, __be32 address, const struct next_hop *hop)
{
	struct near_host *near = &tables->hosts[host_place(address)];

	/* Address 0, which marks a free place, must find no next hop in its own. */
	if (host_place(address) == host_place(0) || (near->address && near->address != address))
		return;
	if (near->address && hop && memcmp(&near->hop, hop, sizeof(*hop)) == 0)
		return;
	__atomic_store_n(&near->address, 0, __ATOMIC_SEQ_CST);
	if (!hop)
		return;
	near->hop = *hop;
	__atomic_store_n(&near->address, address, __ATOMIC_RELEASE);
}

bool datapath_set_host(datapath *dp, const struct ip *host, const struct next_hop *hop)
{
	struct address address = address_of(host);

	if (dp->maps.hosts < 0)
		return true;
	if (!hop)
		bpf_map_delete_elem(dp->maps.hosts, &address);
	else if (bpf_map_update_elem(dp->maps.hosts, &address, hop, BPF_ANY))
		return false;
	if (dp->current.code && host->family == AF_INET)
		set_near_host(dp->current.code->tables, address.words[3], hop);
	return true;
}

struct attachment datapath_attach(datapath *dp, int ifindex, enum xdp_choice choice)
{
	struct attached_device *device = device_at(dp, ifindex);

	device->choice = choice;
	attach(dp, device);
	return device->attachment;
}

void datapath_detach(datapath *dp, int ifindex)
{
	datapath_attach(dp, ifindex, XDP_CHOICE_OFF);
	g_hash_table_remove(dp->devices, &ifindex);
}

GArray *datapath_devices(const datapath *dp)
{
	GArray *ifindexes = g_array_new(false, false, sizeof(int));
	const struct attached_device *device;
	GHashTableIter devices;

	g_hash_table_iter_init(&devices, dp->devices);
	while (g_hash_table_iter_next(&devices, NULL, (void **)&device))
		if (device->attachment.mode != XDP_CHOICE_OFF)
			g_array_append_val(ifindexes, device->ifindex);
	return ifindexes;
}

void datapath_count(const datapath *dp, size_t link, struct link_counters *counters)
{
	*counters = (struct link_counters){0};
	if (dp->current.code)
		ledger_count(dp->current.code->book, link, counters);
}

int datapath_program(const datapath *dp, struct error *why)
{
	error_set(why, "%s", dp->current.why.text);
	return dp->current.code ? program_fd(dp->current.code) : -1;
}

bool datapath_detach_all(isd_as ia, GPtrArray *names, struct error *err)
{
	quiet_bpf_libraries();
	if (geteuid())
		return fail(err, "only root can see and remove XDP programs");

	g_autoptr(GPtrArray) residents = residents_find(0);

	FOR_EACH_RESIDENT(each, residents) {
		const struct resident *resident = *each;
		char name[IF_NAMESIZE] = "";

		if (!ledger_is_of(resident->book, ia))
			continue;
		if_indextoname(resident->ifindex, name);
		if (!resident_remove(resident, err))
			return fail_within(err, "%s", name);
		g_ptr_array_add(names, g_strdup(name));
	}
	return true;
}
