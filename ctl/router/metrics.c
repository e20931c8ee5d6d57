/* A router's Prometheus metrics: the reference's names and labels where it has them. */
#include "datapath/forwarder.h"
#include "router/view.h"

#define COUNTER(name, help) (&(const struct metric){name, "counter", help})
#define GAUGE(name, help) (&(const struct metric){name, "gauge", help})

struct sampler {
	struct report *report;
	json_t *labels;
};

static void sample(const struct sampler *to, const struct metric *metric, uint64_t value)
{
	report_metric(to->report, metric, json_copy(to->labels), (double)value);
}

static void sample_by(const struct sampler *to, const struct metric *metric, const char *label,
                      const char *text, uint64_t value)
{
	json_t *labels = json_copy(to->labels);

	json_object_set_new(labels, label, json_string(text));
	report_metric(to->report, metric, labels, (double)value);
}

static json_t *labels_of(const struct link_spec *link, isd_as ia)
{
	struct text interface = link_text(link), neighbour = ia_text(ia);

	if (link->interface)
		neighbour = ia_text(link->interface->neighbour);
	if (link->sibling) {
		interface = text_of("sibling->%s", endpoint_str(&link->remote));
		neighbour = text_of("unknown");
	}
	return json_pack("{ss ss ss}", "router", link->router->entry.name, "interface",
	                 interface.chars, "neighbor_isd_as", neighbour.chars);
}

static void sample_traffic(const struct sampler *to, const struct link_view *link)
{
	const struct metric *forwarded = COUNTER("graft_forwarded_packets_total",
	                                         "Packets forwarded, by where it was done.");

	sample(to, COUNTER("router_input_pkts_total", "Packets received."), link->received.packets);
	sample(to, COUNTER("router_input_bytes_total", "SCION bytes received."),
	       link->received.bytes);
	sample(to, COUNTER("router_processed_pkts_total", "Packets judged."),
	       link->received.packets);
	sample(to, COUNTER("router_output_pkts_total", "Packets sent."), link->sent.packets);
	sample(to, COUNTER("router_output_bytes_total", "SCION bytes sent."), link->sent.bytes);
	sample_by(to, forwarded, "path", "xdp", link->xdp.forwarded);
	sample_by(to, forwarded, "path", "userspace", link->tally->forwarded);
	sample(to,
	       COUNTER("graft_punted_packets_total",
	               "Packets that XDP left to the router process."),
	       link->punted);
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		sample_by(to, COUNTER("router_dropped_pkts_total", "Packets not forwarded."),
		          "reason", reason_name(reason), link->dropped[reason]);
	sample_by(to, GAUGE("graft_link_mode", "1, with the mode in which the link is served."),
	          "mode", placement_mode(link->placement), 1);
}

static void sample_interface(const struct sampler *to, const struct link_view *link)
{
	const struct bfd_session *bfd = link->session;

	sample(to, GAUGE("router_interface_up", "1 if the external link is up."), link->up);
	if (!bfd)
		return;
	sample(to, COUNTER("router_bfd_state_changes_total", "BFD state changes."), bfd->changes);
	sample(to, COUNTER("router_bfd_sent_packets_total", "BFD packets sent."), bfd->sent);
	sample(to, COUNTER("router_bfd_received_packets_total", "BFD packets received."),
	       bfd->received);
}

static void sample_sibling(struct report *report, const struct link_view *link)
{
	g_autoptr(json_t) labels =
		json_pack("{ss ss}", "router", report->source, "sibling", link_str(link->spec));
	const struct sampler *to = &(struct sampler){report, labels};
	const struct bfd_session *bfd = link->session;

	sample(to, GAUGE("router_sibling_reachable", "1 if BFD to the sibling is up."), link->up);
	sample(to, COUNTER("router_bfd_sibling_state_changes_total", "BFD state changes."),
	       bfd->changes);
	sample(to, COUNTER("router_bfd_sent_sibling_packets_total", "BFD packets sent."),
	       bfd->sent);
	sample(to, COUNTER("router_bfd_received_sibling_packets_total", "BFD packets received."),
	       bfd->received);
}

void report_router_metrics(struct report *report, const router_view *view)
{
	const as_config *as = view->settings.as;

	FOR_EACH(link, view->links, view->count) {
		g_autoptr(json_t) labels = labels_of(link->spec, as->ia);
		struct sampler to = {report, labels};

		sample_traffic(&to, link);
		if (link->spec->interface)
			sample_interface(&to, link);
		else if (link->session)
			sample_sibling(report, link);
	}
	report_metric(report, GAUGE("graft_service_instances", "Instances of a service."),
	              json_pack("{ss ss}", "router", report->source, "service", "CS"),
	              (double)as->control_count);
}
