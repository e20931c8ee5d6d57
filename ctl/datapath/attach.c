#include "datapath/attach.h"

#include "datapath/dispatcher.h"
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <net/if.h>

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
	struct occupants found = occupants_of(ifindex);

	FOR_EACH(each, found.programs, found.count) {
		auto_fd int fd = bpf_prog_get_fd_by_id(each->id);
		ledger *book = fd < 0 ? NULL : ledger_open(fd);

		if (!book)
			continue;

		struct resident resident = {ifindex,    each->id,         g_steal_fd(&fd),
		                            found.mode, found.dispatcher, book};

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

bool resident_remove(const struct resident *resident, struct error *err)
{
	int status = resident->dispatcher
	                     ? dispatcher_leave(resident->fd, resident->ifindex, resident->mode)
	                     : replace_alone(resident, -1);

	return !status || fail(err, "cannot detach the XDP program: %s", g_strerror(-status));
}

static bool explain(int ifindex, int code, enum xdp_choice mode, struct error *err)
{
	struct occupants others = occupants_of(ifindex);

	if ((code == EBUSY || code == EEXIST) && others.count)
		return fail(
			err,
			"the XDP program %s (id %u) is on the device, and libxdp cannot share it",
			others.programs->name.chars, others.programs->id);
	if (mode == XDP_CHOICE_NATIVE && code == EOPNOTSUPP)
		return fail(err, "the driver has no native XDP");
	if (mode == XDP_CHOICE_NATIVE && (code == EINVAL || code == ERANGE))
		return fail(
			err,
			"the driver refuses native XDP, as many do for a large MTU or for LRO: %s",
			g_strerror(code));
	return fail(err, "cannot attach the XDP program: %s", g_strerror(code));
}

/* libxdp falls back by itself only for some of the ways in which a dispatcher can fail. */
static bool add(program *code, int ifindex, enum xdp_choice mode, struct error *err)
{
	if (dispatcher_join(code, VARIANT_FULL, ifindex, mode))
		return true;

	int status = bpf_xdp_attach(ifindex, program_fd(code),
	                            kernel_mode(mode) | XDP_FLAGS_UPDATE_IF_NOEXIST, NULL);

	if (status == -EBUSY && dispatcher_join(code, VARIANT_IN_PLACE, ifindex, mode))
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

	FOR_EACH_RESIDENT(each, residents)
		attached |= program_is(code, (*each)->id);
	FOR_EACH_RESIDENT(each, residents) {
		const struct resident *old = *each;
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

	FOR_EACH_RESIDENT(each, residents) {
		const struct resident *resident = *each;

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
