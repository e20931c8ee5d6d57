/* A router's rows for `graft status`, `show links` and `show counters`. */
#include "datapath/forwarder.h"
#include "router/rates.h"

static void put_text(json_t *row, const char *key, const char *text)
{
	json_object_set_new(row, key, json_text(text));
}

static void put_number(json_t *row, const char *key, uint64_t number)
{
	json_object_set_new(row, key, json_integer((json_int_t)number));
}

static void put_reasons(json_t *row, const char *key, const uint64_t counts[REASON_COUNT])
{
	json_t *reasons = json_object();

	for (enum reason reason = 0; reason < REASON_COUNT; reason++)
		if (counts[reason])
			put_number(reasons, reason_name(reason), counts[reason]);
	json_object_set_new(row, key, reasons);
}

static json_t *row_of(const struct link_spec *link)
{
	return json_pack("{ss ss}", "router", link->router->entry.name, "interface",
	                 link_str(link));
}

static json_t *status_row(const router_view *view, const struct link_view *link)
{
	const struct interface_config *interface = link->spec->interface;
	json_t *row = row_of(link->spec);

	put_text(row, "neighbour",
	         ia_str(interface ? interface->neighbour : view->settings.as->ia));
	put_text(row, "type",
	         interface ? link_type_name(interface->link)
	                   : (link->spec->sibling ? "sibling" : "internal"));
	put_text(row, "state", link->up ? "up" : "down");
	put_text(row, "device", link->placement->device);
	put_text(row, "mode", placement_mode(link->placement));
	return row;
}

static void add_details(json_t *row, const struct link_view *link, const struct rates *rates)
{
	const struct link_spec *spec = link->spec;
	struct traffic received, sent;

	rates_of(rates, link, &received, &sent);
	put_text(row, "local", endpoint_str(&spec->local));
	put_text(row, "remote", spec->kind == LINK_INTERNAL ? "" : endpoint_str(&spec->remote));
	put_text(row, "bfd", link->session ? bfd_state_name(link->session->state) : "off");
	put_number(row, "bfd_changes", link->session ? link->session->changes : 0);
	put_number(row, "rx_pps", received.packets);
	put_number(row, "rx_bps", 8 * received.bytes);
	put_number(row, "tx_pps", sent.packets);
	put_number(row, "tx_bps", 8 * sent.bytes);
	put_reasons(row, "drops", link->dropped);
}

static json_t *link_row(const router_view *view, const struct link_view *link,
                        const struct rates *rates)
{
	json_t *row = status_row(view, link);

	if (rates)
		add_details(row, link, rates);
	put_text(row, "why", link->placement->why.text);
	return row;
}

static json_t *counter_row(const struct link_view *link)
{
	json_t *row = row_of(link->spec);

	put_number(row, "xdp_forwarded", link->xdp.forwarded);
	put_number(row, "punted", link->punted);
	put_number(row, "userspace_forwarded", link->tally->forwarded);
	put_number(row, "answered", link->tally->answered);
	put_number(row, "rx_packets", link->received.packets);
	put_number(row, "rx_bytes", link->received.bytes);
	put_number(row, "tx_packets", link->sent.packets);
	put_number(row, "tx_bytes", link->sent.bytes);
	put_reasons(row, "drops", link->dropped);
	put_reasons(row, "punts", link->xdp.punted);
	return row;
}

static json_t *key_row(const char *source, const struct forwarding_keys *keys)
{
	return json_pack("{ss ss ss}", "source", source, "signing",
	                 forwarding_key_fingerprint(&keys->keys[0]).chars, "accepted",
	                 keys->count > 1 ? forwarding_key_fingerprint(&keys->keys[1]).chars : "");
}

void report_router(struct report *report, const router_view *view, const struct rates *rates)
{
	enum topic topic = report->topic;

	FOR_EACH(link, view->links, view->count) {
		if (topic == TOPIC_STATUS || topic == TOPIC_LINKS)
			report_row(report, "links",
			           link_row(view, link, topic == TOPIC_LINKS ? rates : NULL));
		else if (topic == TOPIC_COUNTERS)
			report_row(report, "counters", counter_row(link));
	}
	if (topic == TOPIC_METRICS)
		report_router_metrics(report, view);
	if (topic == TOPIC_STATUS || topic == TOPIC_DOCTOR)
		report_router_problems(report, view);
	if (topic == TOPIC_DOCTOR)
		report_row(report, "keys", key_row(report->source, view->settings.keys));
}
