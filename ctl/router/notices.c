#include "router/notices.h"

#include "scion/packet.h"
#include "scion/scmp.h"
#include "util/log.h"

/* The pause doubles from the first of these to the second. */
#define FIRST_REPEAT (50 * MILLISECOND)
#define REFRESH_INTERVAL (5 * SECOND)

struct notices {
	const struct wiring *wiring;
	struct timer *timer;
	nanos pause, refresh_at;
	GHashTable *told; /* by link_text(), of struct told */
};

struct told {
	bool up;
	nanos at;
};

static bool is_up(const struct link *link)
{
	return !link->down || !__atomic_load_n(link->down, __ATOMIC_RELAXED);
}

static void send_notice(const struct wiring *wiring, const struct link *link)
{
	const struct binding *binding = wiring->internal->binding;
	uint8_t message[32], wire[128];
	struct scmp notice = {
		.type = SCMP_LINK_NOTICE,
		.code = is_up(link) ? LINK_NOTICE_UP : LINK_NOTICE_DOWN,
		.ia = wiring->as->ia,
		.interface = link->spec->interface->id,
	};
	struct scion_packet packet = {
		.src = scion_addr_of(notice.ia, &binding->local),
		.protocol = PROTOCOL_SCMP,
		.payload = {message, scmp_encode(&notice, message, sizeof(message))},
	};

	FOR_EACH(control, wiring->as->controls, wiring->as->control_count) {
		packet.dst = scion_addr_of(notice.ia, &control->entry.address);
		binding_send(binding, QUEUE_CONTROL, &control->entry.address,
		             (struct bytes){wire, packet_encode(&packet, wire, sizeof(wire))});
	}
}

static void send_notices(void *arg)
{
	struct notices *notices = arg;
	const struct wiring *wiring = notices->wiring;
	nanos now = monotonic_time();
	bool all = now >= notices->refresh_at;

	FOR_EACH(link, wiring->links, wiring->count) {
		const struct told *told = g_hash_table_lookup(notices->told, link_str(link->spec));

		if (link->spec->interface && link->session &&
		    (all || now - told->at < REFRESH_INTERVAL))
			send_notice(wiring, link);
	}
	if (all)
		notices->refresh_at = now + REFRESH_INTERVAL;
	timer_set(notices->timer, MIN(notices->pause, notices->refresh_at - now));
	notices->pause = MIN(2 * notices->pause, REFRESH_INTERVAL);
}

struct notices *notices_new(struct event_base *loop)
{
	struct notices *notices = g_new0(struct notices, 1);

	notices->timer = timer_new(loop, send_notices, notices);
	notices->told = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
	return notices;
}

void notices_free(struct notices *notices)
{
	timer_free(notices->timer);
	g_hash_table_unref(notices->told);
	g_free(notices);
}

static bool note_change(struct notices *notices, const struct link *link)
{
	const struct told *before = g_hash_table_lookup(notices->told, link_str(link->spec));
	struct told now = {is_up(link), monotonic_time()};

	if (before && before->up == now.up)
		return false;
	if (before && now.up)
		log_info("link %s is up", link_str(link->spec));
	else if (before)
		log_warning("link %s is down", link_str(link->spec));
	g_hash_table_insert(notices->told, g_strdup(link_str(link->spec)),
	                    g_memdup2(&now, sizeof(now)));
	return true;
}

void notices_update(struct notices *notices, const struct wiring *wiring)
{
	bool changed = false;

	notices->wiring = wiring;
	FOR_EACH(link, wiring->links, wiring->count)
		changed |= note_change(notices, link);
	if (!changed)
		return;
	notices->pause = FIRST_REPEAT;
	timer_set(notices->timer, 0);
}
