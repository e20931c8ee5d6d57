/* Why packets do not get through, told for each remote AS from the first step that fails. */
#include "gateway/state.h"

#define MAX_REMOTES_TOLD 10
#define RECENT MINUTE

static bool is_recent(nanos time)
{
	return time && monotonic_time() - time < RECENT;
}

/* A fetch that was under way when its path failed says nothing of the gateway. */
static bool cannot_fetch(const struct session *session)
{
	return session->fetch.failures > 1 ||
	       (!session->fetched && session->remote->config->prefix_count == 0);
}

static void diagnose_session(const struct session *session, struct report *report)
{
	const struct remote_as *remote = session->remote;
	struct scion_addr address = scion_addr_of(remote->ia, &session->addresses.control);

	if (session->lane_count == 0)
		report_problem(report, "gateway_no_path",
		               "relax `paths` here, or `interfaces` of that gateway",
		               "no path to gateway %s meets the policy and enters where it allows",
		               scion_addr_str(&address));
	else if (!session->up)
		report_problem(
			report, "gateway_down",
			"check that it runs and has this AS among its remotes, and `graft paths`",
			"gateway %s answers no probes%s", scion_addr_str(&address),
			remote->config->paths.max_latency ? " within max_latency" : "");
	else if (session->offers_too_many)
		report_problem(report, "gateway_too_many_prefixes", "raise max_prefixes",
		               "gateway %s offers more than %u prefixes, so none is accepted",
		               scion_addr_str(&address), remote->gateway->config->max_prefixes);
	else if (cannot_fetch(session))
		report_problem(
			report, "gateway_prefix_fetch", "check its control address and its log",
			"cannot fetch the prefixes of gateway %s: %s", scion_addr_str(&address),
			session->fetch.failures ? session->fetch.error.text : "still asking");
	else if (session->accepted->len == 0 && remote->config->prefix_count == 0)
		report_problem(report, "gateway_no_prefixes",
		               "add an `accept` rule or `prefixes` here, or `advertise` there",
		               "gateway %s offers %u prefixes, and none is accepted",
		               scion_addr_str(&address), session->offered->len);
}

static void diagnose_remote(const struct remote_as *remote, struct report *report)
{
	const struct ip *source = &remote->last_foreign_source;
	bool discovered = false;

	if (remote->paths->len == 0 || (*remote->lookup.error.text && !remote_as_session(remote))) {
		report_problem(
			report, "gateway_no_path", "see `graft paths`, and `paths` in the file",
			"no path to %s: %s", ia_str(remote->ia),
			*remote->lookup.error.text ? remote->lookup.error.text : "still looking");
		return;
	}
	FOR_EACH_SESSION(session, remote) {
		diagnose_session(*session, report);
		discovered = true;
	}
	if (!discovered)
		report_problem(
			report, "gateway_not_discovered",
			"list the gateway in that AS's file, or under `sigs` in its topology",
			"no gateway known in %s: %s", ia_str(remote->ia),
			*remote->discovery.error.text ? remote->discovery.error.text
						      : "still asking");
	/* Packets may also just have come before their prefix. */
	if (is_recent(remote->last_foreign_time) &&
	    !remote_as_has(remote, source->family, source->bytes))
		report_problem(report, "gateway_source_not_accepted",
		               "if the address is theirs, have it advertised and accepted",
		               "%s sends packets from %s, outside the prefixes accepted from it",
		               ia_str(remote->ia), ip_str(source));
}

/* A carrier's gateway that has lost its uplink should not say so a thousand times. */
static void diagnose_remotes(const struct gateway *gateway, struct report *report)
{
	unsigned troubled = 0;

	FOR_EACH(listed, gateway->config->remotes, gateway->config->remote_count) {
		g_autoptr(json_t) found = json_object();

		diagnose_remote(gateway_remote(gateway, listed->ia),
		                &(struct report){report->topic, report->source, found});
		if (json_object_size(found) > 0 && ++troubled <= MAX_REMOTES_TOLD)
			report_merge(report->tables, found);
	}
	if (troubled > MAX_REMOTES_TOLD)
		report_problem(report, "gateway_more_remotes", "see `graft show gateways`",
		               "%u more remote ASes have problems", troubled - MAX_REMOTES_TOLD);
}

void gateway_diagnose(const struct gateway *gateway, struct report *report)
{
	if (*gateway->bind_error.text)
		report_problem(report, "gateway_address", "free or change the address, and reload",
		               "%s", gateway->bind_error.text);
	if (is_recent(gateway->last_loop_time))
		report_problem(report, "gateway_routing_loop",
		               "keep the routers' addresses out of the remote prefixes",
		               "the route to a border router leads into %s",
		               gateway->config->device);
	if (is_recent(gateway->last_unknown_time) &&
	    !gateway_remote(gateway, gateway->last_unknown_as))
		report_problem(report, "gateway_unknown_as", "add it to `remotes` if it is welcome",
		               "%s sends frames, and is not among the remotes",
		               ia_str(gateway->last_unknown_as));
	diagnose_remotes(gateway, report);
}
