/*
 * Whenever libxdp 1.3 looks at a device, it leaks a descriptor of each program there, which then
 * stays loaded, keys and all. New descriptors take the lowest free numbers and the caller has one
 * thread, so we note those numbers before each call and close the programs found there after it.
 */
#include "datapath/dispatcher.h"

#include "datapath/objects.h"
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/vfs.h>
#include <unistd.h>
#include <xdp/libxdp.h>

/* libxdp holds two descriptors of each program at once, and a few others. */
#define WATCHED_NUMBERS (4 * MAX_OCCUPANTS)

typedef struct xdp_multiprog xdp_multiprog;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(xdp_multiprog, xdp_multiprog__close)

struct leaks {
	int numbers[WATCHED_NUMBERS];
	uint32_t spared; /* the ID of a program that the call was meant to load */
};

#define auto_leaks __attribute__((cleanup(leaks_close)))

static struct leaks leaks_watch(void)
{
	struct leaks leaks = {0};

	FOR_EACH(number, leaks.numbers, WATCHED_NUMBERS)
		*number = open("/", O_PATH | O_CLOEXEC);
	FOR_EACH(number, leaks.numbers, WATCHED_NUMBERS)
		close(*number);
	return leaks;
}

static bool is_program(int fd)
{
	g_autofree char *kind = g_file_read_link(text_of("/proc/self/fd/%d", fd).chars, NULL);

	return g_strcmp0(kind, "anon_inode:bpf-prog") == 0;
}

static void leaks_close(const struct leaks *leaks)
{
	FOR_EACH(number, leaks->numbers, WATCHED_NUMBERS) {
		uint32_t id = program_id(*number);

		if (id && id != leaks->spared && is_program(*number))
			close(*number);
	}
}

static void add_occupant(struct occupants *found, const struct xdp_program *occupant)
{
	if (occupant && found->count < MAX_OCCUPANTS)
		found->programs[found->count++] = (struct occupant){
			xdp_program__id(occupant), text_of("%s", xdp_program__name(occupant))};
}

struct occupants occupants_of(int ifindex)
{
	auto_leaks struct leaks leaks = leaks_watch();
	g_autoptr(xdp_multiprog) programs = xdp_multiprog__get_from_ifindex(ifindex);

	if (!programs || libxdp_get_error(programs))
		return (struct occupants){0};

	struct occupants found = {
		.mode = xdp_multiprog__attach_mode(programs) == XDP_MODE_SKB ? XDP_CHOICE_GENERIC
	                                                                     : XDP_CHOICE_NATIVE,
		.dispatcher = !xdp_multiprog__is_legacy(programs),
	};

	for (struct xdp_program *each = NULL;
	     found.dispatcher && (each = xdp_multiprog__next_prog(each, programs));)
		add_occupant(&found, each);
	if (!found.count)
		add_occupant(&found, xdp_multiprog__main_prog(programs));
	return found;
}

static enum xdp_attach_mode libxdp_mode(enum xdp_choice mode)
{
	return mode == XDP_CHOICE_GENERIC ? XDP_MODE_SKB : XDP_MODE_NATIVE;
}

/* `ip netns exec` hides it, and libxdp would then load the program a second time for nothing. */
static bool has_bpf_file_system(void)
{
	struct statfs mounted;

	return !statfs(g_getenv(XDP_BPFFS_ENVVAR) ?: "/sys/fs/bpf", &mounted) &&
	       mounted.f_type == BPF_FS_MAGIC;
}

bool dispatcher_join(program *code, enum variant variant, int ifindex, enum xdp_choice mode)
{
	struct xdp_program *component =
		has_bpf_file_system() ? program_component(code, variant) : NULL;

	if (!component)
		return false;

	auto_leaks struct leaks leaks = leaks_watch();
	int status = xdp_program__attach(component, ifindex, libxdp_mode(mode), 0);

	leaks.spared = xdp_program__id(component);
	return !status;
}

int dispatcher_leave(int program_fd, int ifindex, enum xdp_choice mode)
{
	auto_leaks struct leaks leaks = leaks_watch();
	struct xdp_program *component = xdp_program__from_fd(program_fd);
	int status = libxdp_get_error(component);

	if (status)
		return status;
	status = xdp_program__detach(component, ifindex, libxdp_mode(mode), 0);
	xdp_program__close(component);
	return status;
}
