#include "datapath/attach.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/if_link.h>
#include <linux/magic.h>
#include <net/if.h>
#include <sys/vfs.h>
#include <unistd.h>
#include <xdp/libxdp.h>

typedef struct xdp_multiprog xdp_multiprog;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(xdp_multiprog, xdp_multiprog__close)

/*
 * Whenever libxdp 1.3 looks at a device, it leaks a descriptor of the program there, which then
 * stays loaded, keys and all. That descriptor is the first that it opens, so we know its number.
 */
struct leak {
	int fd;
	uint32_t id;
};

#define auto_leak __attribute__((cleanup(leak_close)))

static struct leak leak_expect(int ifindex)
{
	LIBBPF_OPTS(bpf_xdp_query_opts, found);

	bpf_xdp_query(ifindex, 0, &found);

	uint32_t id = found.drv_prog_id ?: found.skb_prog_id;
	auto_fd int trial = id ? bpf_prog_get_fd_by_id(id) : -1;

	return (struct leak){trial, id};
}

static void leak_close(const struct leak *leak)
{
	struct bpf_prog_info info = {0};
	uint32_t len = sizeof(info);

	if (leak->fd >= 0 && !bpf_obj_get_info_by_fd(leak->fd, &info, &len) &&
	    info.type == BPF_PROG_TYPE_XDP && info.id == leak->id)
		close(leak->fd);
}

static xdp_multiprog *programs_on(int ifindex)
{
	auto_leak struct leak leak = leak_expect(ifindex);
	xdp_multiprog *programs = xdp_multiprog__get_from_ifindex(ifindex);

	return libxdp_get_error(programs) ? NULL : programs;
}

/* The one attached alone, or each that the dispatcher calls. Start with NULL. */
static struct xdp_program *next_program(const xdp_multiprog *programs, struct xdp_program *last)
{
	if (!programs)
		return NULL;
	if (xdp_multiprog__is_legacy(programs))
		return last ? NULL : xdp_multiprog__main_prog(programs);
	return xdp_multiprog__next_prog(last, programs);
}

static enum xdp_attach_mode libxdp_mode(enum xdp_choice mode)
{
	return mode == XDP_CHOICE_GENERIC ? XDP_MODE_SKB : XDP_MODE_NATIVE;
}

static uint32_t kernel_mode(enum xdp_choice mode)
{
	return mode == XDP_CHOICE_GENERIC ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE;
}

static void resident_free(void *arg)
{
	struct resident *resident = arg;

	close_fd(&resident->fd);
	ledger_free(resident->book);
	g_free(resident);
}

static void add_residents(GPtrArray *residents, int ifindex)
{
	g_autoptr(xdp_multiprog) programs = programs_on(ifindex);

	for (struct xdp_program *each = NULL; (each = next_program(programs, each));) {
		ledger *book = ledger_open(xdp_program__fd(each));

		if (!book)
			continue;

		struct resident resident = {
			.ifindex = ifindex,
			.id = xdp_program__id(each),
			.fd = fcntl(xdp_program__fd(each), F_DUPFD_CLOEXEC, 0),
			.mode = xdp_multiprog__attach_mode(programs) == XDP_MODE_SKB
		                        ? XDP_CHOICE_GENERIC
		                        : XDP_CHOICE_NATIVE,
			.dispatcher = !xdp_multiprog__is_legacy(programs),
			.book = book,
		};

		g_ptr_array_add(residents, g_memdup2(&resident, sizeof(resident)));
	}
}

GPtrArray *residents_find(int ifindex)
{
	GPtrArray *residents = g_ptr_array_new_with_free_func(resident_free);

	if (ifindex) {
		add_residents(residents, ifindex);
		return residents;
	}

	struct if_nameindex *devices = if_nameindex();

	for (struct if_nameindex *device = devices; device && device->if_index; device++)
		add_residents(residents, device->if_index);
	if (devices)
		if_freenameindex(devices);
	return residents;
}

/* The kernel swaps only while the old one is still there. A `new_fd` of -1 removes it. */
static int replace_alone(const struct resident *old, int new_fd)
{
	LIBBPF_OPTS(bpf_xdp_attach_opts, options, .old_prog_fd = old->fd);

	return bpf_xdp_attach(old->ifindex, new_fd, kernel_mode(old->mode) | XDP_FLAGS_REPLACE,
	                      &options);
}

static int leave_dispatcher(const struct resident *resident)
{
	struct xdp_program *component = xdp_program__from_fd(resident->fd);
	int status = libxdp_get_error(component);

	if (status)
		return status;

	auto_leak struct leak leak = leak_expect(resident->ifindex);

	status = xdp_program__detach(component, resident->ifindex, libxdp_mode(resident->mode), 0);
	xdp_program__close(component);
	return status;
}

bool resident_remove(const struct resident *resident, struct error *err)
{
	int status =
		resident->dispatcher ? leave_dispatcher(resident) : replace_alone(resident, -1);

	return !status || fail(err, "cannot detach the XDP program: %s", g_strerror(-status));
}

/* `ip netns exec` hides it, and libxdp would then load the program a second time for nothing. */
static bool has_bpf_file_system(void)
{
	struct statfs mounted;

	return !statfs(g_getenv(XDP_BPFFS_ENVVAR) ?: "/sys/fs/bpf", &mounted) &&
	       mounted.f_type == BPF_FS_MAGIC;
}

/* Names a program that keeps ours off the device. */
static bool explain_occupant(int ifindex, struct error *err)
{
	g_autoptr(xdp_multiprog) programs = programs_on(ifindex);
	const struct xdp_program *other = programs ? xdp_multiprog__main_prog(programs) : NULL;

	if (!other)
		return false;
	other = next_program(programs, NULL) ?: other;
	error_set(err, "the XDP program %s (id %u) is on the device, and libxdp cannot share it",
	          xdp_program__name(other), xdp_program__id(other));
	return true;
}

static bool explain(int ifindex, int code, enum xdp_choice mode, struct error *err)
{
	if ((code == EBUSY || code == EEXIST) && explain_occupant(ifindex, err))
		return false;
	if (mode == XDP_CHOICE_NATIVE && code == EOPNOTSUPP)
		return fail(err, "the driver has no native XDP");
	if (mode == XDP_CHOICE_NATIVE && (code == EINVAL || code == ERANGE))
		return fail(
			err,
			"the driver refuses native XDP, as many do for a large MTU or for LRO: %s",
			g_strerror(code));
	return fail(err, "cannot attach the XDP program: %s", g_strerror(code));
}

static bool join_dispatcher(program *code, enum variant variant, int ifindex, enum xdp_choice mode)
{
	struct xdp_program *component =
		has_bpf_file_system() ? program_component(code, variant) : NULL;
	auto_leak struct leak leak = leak_expect(ifindex);

	return component && !xdp_program__attach(component, ifindex, libxdp_mode(mode), 0);
}

/* libxdp falls back by itself only for some of the ways in which a dispatcher can fail. */
static bool add(program *code, int ifindex, enum xdp_choice mode, struct error *err)
{
	if (join_dispatcher(code, VARIANT_FULL, ifindex, mode))
		return true;

	int status = bpf_xdp_attach(ifindex, program_fd(code),
	                            kernel_mode(mode) | XDP_FLAGS_UPDATE_IF_NOEXIST, NULL);

	if (status == -EBUSY && join_dispatcher(code, VARIANT_IN_PLACE, ifindex, mode))
		return true;
	return !status || explain(ifindex, -status, mode, err);
}

/* In a dispatcher both versions run for a moment, and the first to act on a frame has it. */
static bool take_over(program *code, const struct resident *old, struct error *err)
{
	if (old->dispatcher)
		return add(code, old->ifindex, old->mode, err) && resident_remove(old, err);

	int status = replace_alone(old, program_fd(code));

	return !status || explain(old->ifindex, -status, old->mode, err);
}

/* Leaves `code` on the device, in place of its predecessors, if one is in a mode that fits. */
static void succeed(program *code, int ifindex, enum xdp_choice choice, struct error *err)
{
	g_autoptr(GPtrArray) residents = residents_find(ifindex);
	bool attached = false;

	for (size_t i = 0; i < residents->len; i++)
		attached |= program_is(code, ((struct resident *)residents->pdata[i])->id);
	for (size_t i = 0; i < residents->len; i++) {
		const struct resident *old = residents->pdata[i];
		bool fits = choice == XDP_CHOICE_AUTO || choice == old->mode;

		if (!ledger_precedes(old->book, code->book->manifest) ||
		    (fits && program_is(code, old->id)))
			continue;
		/* Better none than one that forwards by an old configuration. */
		if (fits && !attached && take_over(code, old, err))
			attached = true;
		else
			resident_remove(old, NULL);
	}
}

static bool find_attached(const program *code, int ifindex, struct attachment *attachment)
{
	g_autoptr(GPtrArray) residents = residents_find(ifindex);

	for (size_t i = 0; i < residents->len; i++) {
		const struct resident *resident = residents->pdata[i];

		if (program_is(code, resident->id)) {
			attachment->mode = resident->mode;
			attachment->dispatcher = resident->dispatcher;
			return true;
		}
	}
	return false;
}

struct attachment program_attach(program *code, int ifindex, enum xdp_choice choice)
{
	struct attachment result = {.mode = XDP_CHOICE_OFF};

	succeed(code, ifindex, choice, &result.why);
	if (!find_attached(code, ifindex, &result)) {
		bool native = choice != XDP_CHOICE_GENERIC &&
		              add(code, ifindex, XDP_CHOICE_NATIVE, &result.why);

		if (!native && choice != XDP_CHOICE_NATIVE)
			add(code, ifindex, XDP_CHOICE_GENERIC, &result.why);
		find_attached(code, ifindex, &result);
	}
	if (result.mode == XDP_CHOICE_NATIVE)
		result.why.text[0] = 0;
	else if (result.mode == XDP_CHOICE_GENERIC && choice == XDP_CHOICE_GENERIC)
		error_set(&result.why, "the AS file asks for generic mode");
	else if (!result.why.text[0])
		error_set(&result.why, "an earlier run attached in generic mode; "
		                       "`graft detach` and a restart try native mode again");
	return result;
}
