/* What is wrong with a router. Of faults that follow from one another, the first is told. */
#include "router/binding.h"
#include "router/view.h"
#include <sys/utsname.h>

#define OLDEST_KERNEL "6.1"
/* For how long a packet that gave something away counts. */
#define RECENT (5 * SECOND)

static const struct {
	const char *cause, *remedy;
} obstacles[] = {
#define X(name, cause, remedy) {cause, remedy},
	OBSTACLES(X)
#undef X
};

static void check_kernel(struct report *report, const struct router_config *router)
{
	struct utsname system;

	if (router->xdp != XDP_CHOICE_OFF && uname(&system) == 0 &&
	    strverscmp(system.release, OLDEST_KERNEL) < 0)
		report_problem(report, "kernel_too_old", "upgrade the kernel, or set `xdp: off`",
		               "this is Linux %s, and XDP forwarding needs " OLDEST_KERNEL
		               " or later",
		               system.release);
}

static void check_placement(struct report *report, const struct link_view *link)
{
	const struct placement *place = link->placement;

	if (obstacles[place->obstacle].cause)
		report_problem(report, obstacles[place->obstacle].cause,
		               obstacles[place->obstacle].remedy, "link %s: %s",
		               link_str(link->spec), place->why.text);
}

static void check_bfd(struct report *report, const struct link_view *link)
{
	const struct link_spec *spec = link->spec;
	nanos stray_at = link->tally->stray_bfd_at;

	if (spec->kind == LINK_INTERNAL)
		return;
	if (!link->session && stray_at && monotonic_time() - stray_at < RECENT)
		report_problem(
			report, "bfd_one_sided", "turn BFD on at both ends, or off at both",
			"link %s: BFD is off, but %s sends it and so takes the link for down",
			link_str(spec), endpoint_str(&spec->remote));
	else if (link->session && !link->up && link->session->detection_time)
		report_problem(report, "bfd_unheard",
		               "check the far end's remote address, and firewalls on the way there",
		               "link %s: BFD comes from %s, which does not hear ours at %s",
		               link_str(spec), endpoint_str(&spec->remote),
		               endpoint_str(&spec->local));
	else if (!link->up)
		report_problem(
			report, "bfd_silent",
			"check that the far router runs with BFD on and these ports, and that "
			"no firewall is in the way",
			"link %s: no BFD comes from %s to %s", link_str(spec),
			endpoint_str(&spec->remote), endpoint_str(&spec->local));
}

static void check_neighbour(struct report *report, const struct link_view *link, isd_as ia)
{
	const struct link_tally *tally = link->tally;

	if (!link->spec->interface || !tally->claimed_ia)
		return;
	if (tally->claimed_ia != link->spec->interface->neighbour)
		report_problem(report, "wrong_neighbour",
		               "correct `to` in the AS file, or the cabling",
		               "link %s: the neighbour is %s, not %s", link_str(link->spec),
		               ia_str(tally->claimed_ia), ia_str(link->spec->interface->neighbour));
	else if (tally->addressed_ia != ia)
		report_problem(report, "wrong_neighbour",
		               "have the neighbour correct its configuration, or check the cabling",
		               "link %s: the neighbour takes us for %s", link_str(link->spec),
		               ia_str(tally->addressed_ia));
}

static void check_mtu(struct report *report, const struct link_view *link, const as_config *as)
{
	const struct link_spec *spec = link->spec;
	size_t announced = spec->interface ? spec->interface->mtu : as->mtu;
	size_t needed = announced + underlay_overhead(&spec->local.ip);

	if (link->placement->mtu && link->placement->mtu < needed)
		report_problem(
			report, "mtu_too_small",
			"raise the MTU of the device or route, or lower `mtu` in the AS file",
			"link %s: an mtu of %zu needs %zu bytes on %s, which carries %u",
			link_str(spec), announced, needed, link->placement->device,
			link->placement->mtu);
}

void report_router_problems(struct report *report, const router_view *view)
{
	check_kernel(report, view->links[0].spec->router);
	FOR_EACH(link, view->links, view->count) {
		check_placement(report, link);
		if (placement_is_cut(link->placement))
			continue;
		check_bfd(report, link);
		check_neighbour(report, link, view->settings.as->ia);
		check_mtu(report, link, view->settings.as);
	}
}
