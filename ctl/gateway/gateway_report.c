/* What `graft status`, `graft show gateways` and the metrics say of a gateway. */
#include "gateway/state.h"

struct census {
	json_int_t sessions, sessions_up, lanes, lanes_alive, learnt;
	uint64_t fetch_failures;
};

static struct census census_of(const struct remote_as *remote)
{
	struct census census = {0};

	FOR_EACH_SESSION(session, remote) {
		census.sessions++;
		census.sessions_up += (*session)->up;
		census.learnt += (*session)->accepted->len;
		census.fetch_failures += (*session)->fetch.all_failures;
		FOR_EACH(lane, (*session)->lanes, (*session)->lane_count) {
			census.lanes++;
			census.lanes_alive += (*lane)->alive;
		}
	}
	return census;
}

static json_t *status_row(const struct gateway *gateway)
{
	const struct gateway_config *config = gateway->config;
	json_int_t up = 0, sent = 0, received = 0, discarded = 0;

	FOR_EACH(listed, config->remotes, config->remote_count) {
		const struct remote_as *remote = gateway_remote(gateway, listed->ia);

		up += census_of(remote).sessions_up > 0;
		sent += (json_int_t)remote->sent.packets;
		received += (json_int_t)remote->received.packets;
	}
	FOR_EACH(count, gateway->discards, DISCARD_REASONS)
		discarded += (json_int_t)*count;
	return json_pack("{ss ss ss sI sI sI sI sI sI}", "name", gateway->name, "address",
	                 endpoint_str(&config->entry.address), "device", config->device, "remotes",
	                 (json_int_t)config->remote_count, "remotes_up", up, "prefixes",
	                 (json_int_t)lpm_size(gateway->table), "sent", sent, "received", received,
	                 "discarded", discarded);
}

static json_t *remote_row(const struct remote_as *remote)
{
	struct census census = census_of(remote);

	return json_pack("{ss ss ss sI sI sI sI sI sI}", "gateway", remote->gateway->name, "isd_as",
	                 ia_str(remote->ia), "state", census.sessions_up ? "up" : "down",
	                 "gateways", census.sessions, "configured",
	                 (json_int_t)remote->config->prefix_count, "learnt", census.learnt, "sent",
	                 (json_int_t)remote->sent.packets, "received",
	                 (json_int_t)remote->received.packets, "source_not_accepted",
	                 (json_int_t)remote->foreign_sources);
}

/* Whether packets for any prefix go to it. While its AS has none, the first that is up counts. */
static bool is_chosen(const struct session *session)
{
	const struct remote_as *remote = session->remote;

	FOR_EACH_PREFIX(prefix, session->accepted) {
		const struct lpm_entry *entry =
			lpm_find(remote->gateway->table, prefix->ip.family, prefix->ip.bytes);

		while (entry && entry->len > prefix->len)
			entry = entry->wider;
		if (session_for(entry) == session)
			return true;
	}
	return session == remote_as_session(remote) &&
	       (remote->config->prefix_count > 0 || census_of(remote).learnt == 0);
}

static json_t *path_row(const struct session *session, const struct lane *lane)
{
	g_autofree char *hops = full_path_hops_text(lane->path);
	const char *state = !lane->alive                         ? "down"
	                    : lane->in_use && is_chosen(session) ? "in_use"
	                                                         : "standby";

	return json_pack("{ss ss ss ss so sI sI ss ss}", "gateway", session->remote->gateway->name,
	                 "isd_as", ia_str(session->remote->ia), "remote",
	                 endpoint_str(&session->addresses.control), "state", state, "round_trip_us",
	                 lane->alive ? json_integer(lane->round_trip / MICROSECOND) : json_null(),
	                 "mtu", (json_int_t)lane->stream.mtu, "frames",
	                 (json_int_t)lane->stream.sequence, "expiry", time_str(lane->path->expiry),
	                 "hops", hops);
}

static const struct {
	const char *reason;
	bool of_frames;
} discards[] = {
#define X(id, label, of_frames) {label, of_frames},
	DISCARDS(X)
#undef X
};

static void report_discards(const struct gateway *gateway, struct report *report)
{
	static const struct metric metrics[] = {
		{"gateway_ippkts_discarded_total", "counter", "IP packets discarded."},
		{"gateway_frames_discarded_total", "counter", "Frames discarded."},
	};

	FOR_EACH(kind, discards, DISCARD_REASONS) {
		uint64_t count = gateway->discards[kind - discards];

		if (report->topic == TOPIC_METRICS)
			report_metric(report, &metrics[kind->of_frames],
			              json_pack("{ss}", "reason", kind->reason), (double)count);
		else if (count > 0)
			report_row(report, "discards",
			           json_pack("{ss ss ss sI}", "gateway", gateway->name, "unit",
			                     kind->of_frames ? "frames" : "packets", "reason",
			                     kind->reason, "count", (json_int_t)count));
	}
}

/* Name, type, value, help. */
#define REMOTE_METRICS(X)                                                                          \
	X("gateway_ippkts_sent_total", "counter", remote->sent.packets, "IP packets sent.")        \
	X("gateway_ippkt_bytes_sent_total", "counter", remote->sent.packet_bytes,                  \
	  "Bytes of IP packets sent.")                                                             \
	X("gateway_frames_sent_total", "counter", remote->sent.frames, "Frames sent.")             \
	X("gateway_frame_bytes_sent_total", "counter", remote->sent.frame_bytes,                   \
	  "Bytes of frames sent.")                                                                 \
	X("gateway_ippkts_received_total", "counter", remote->received.packets,                    \
	  "IP packets received and accepted.")                                                     \
	X("gateway_ippkt_bytes_received_total", "counter", remote->received.packet_bytes,          \
	  "Bytes of IP packets received and accepted.")                                            \
	X("gateway_frames_received_total", "counter", remote->received.frames, "Frames received.") \
	X("gateway_frame_bytes_received_total", "counter", remote->received.frame_bytes,           \
	  "Bytes of frames received.")                                                             \
	X("graft_gateway_source_not_accepted_total", "counter", remote->foreign_sources,           \
	  "IP packets discarded because their source is not the remote AS's.")                     \
	X("gateway_remotes", "gauge", census.sessions, "Gateways discovered.")                     \
	X("gateway_session_is_healthy", "gauge", census.sessions_up > 0,                           \
	  "Whether any gateway of the remote AS answers.")                                         \
	X("gateway_paths_monitored", "gauge", census.lanes, "Paths being probed.")                 \
	X("gateway_session_paths_available", "gauge", census.lanes_alive, "Paths that answer.")    \
	X("gateway_session_path_changes", "counter", remote->path_changes,                         \
	  "Changes of the paths in use.")                                                          \
	X("gateway_session_probes", "counter", remote->probes, "Probes sent.")                     \
	X("gateway_session_probe_replies", "counter", remote->probe_replies, "Probes answered.")   \
	X("gateway_prefixes_accepted", "gauge", census.learnt, "Prefixes learnt and accepted.")    \
	X("gateway_remote_discovery_errors_total", "counter", remote->discovery.all_failures,      \
	  "Failed attempts to discover gateways.")                                                 \
	X("gateway_prefix_fetch_errors_total", "counter", census.fetch_failures,                   \
	  "Failed attempts to fetch prefixes.")

static void report_metrics(const struct remote_as *remote, struct report *report)
{
	struct census census = census_of(remote);

#define X(name, type, value, help)                                \
	report_metric(report, &(struct metric){name, type, help}, \
	              json_pack("{ss}", "remote_isd_as", ia_str(remote->ia)), (double)(value));
	REMOTE_METRICS(X)
#undef X
}

static void report_rows(const struct remote_as *remote, struct report *report)
{
	report_row(report, "remotes", remote_row(remote));
	FOR_EACH_SESSION(session, remote)
		FOR_EACH(lane, (*session)->lanes, (*session)->lane_count)
			report_row(report, "paths", path_row(*session, *lane));
}

void gateway_report(const struct gateway *gateway, struct report *report)
{
	if (report->topic == TOPIC_STATUS || report->topic == TOPIC_GATEWAYS)
		report_row(report, "gateways", status_row(gateway));
	if (report->topic != TOPIC_GATEWAYS && report->topic != TOPIC_METRICS)
		return;
	FOR_EACH(listed, gateway->config->remotes, gateway->config->remote_count)
		(report->topic == TOPIC_METRICS ? report_metrics : report_rows)(
			gateway_remote(gateway, listed->ia), report);
	report_discards(gateway, report);
}
