#include "beacon/tally.h"

#include "util/log.h"

#define REFUSALS_KEPT 16
#define MAX_QUIET_SKEW (30 * SECOND)
/* A refusal is a problem for this long, unless a good beacon follows on its link. */
#define PROBLEM_LIFETIME (2 * MINUTE)

struct refusal {
	nanos time;
	uint16_t interface;
	enum beacon_fate fate;
	struct error why;
};

struct link_tally {
	isd_as neighbour;
	uint64_t counts[FATE_COUNT];
	struct refusal *last[FATE_COUNT];
	nanos welcomed_at; /* when one was last not refused */
	nanos clock_offset;
};

struct tally {
	const as_config *as;
	GHashTable *links; /* by interface */
	GQueue refusals;   /* the latest first */
};

static isd_as neighbour_on(const as_config *as, uint16_t interface)
{
	const struct interface_config *link = config_interface(as, interface);

	return link ? link->neighbour : 0;
}

static struct link_tally *tally_of(struct tally *self, uint16_t interface)
{
	void *key = GUINT_TO_POINTER(interface);

	if (!g_hash_table_contains(self->links, key)) {
		struct link_tally link = {neighbour_on(self->as, interface)};

		g_hash_table_insert(self->links, key, g_memdup2(&link, sizeof(link)));
	}
	return g_hash_table_lookup(self->links, key);
}

static bool is_recent(const struct refusal *refusal)
{
	return refusal && wall_time() - refusal->time < PROBLEM_LIFETIME;
}

void tally_count(struct tally *self, uint16_t interface, enum beacon_fate fate, const char *why)
{
	struct link_tally *link = tally_of(self, interface);

	link->counts[fate]++;
	if (!fate_is_refusal(fate)) {
		link->welcomed_at = wall_time();
		return;
	}

	struct refusal refusal = {wall_time(), interface, fate};

	error_set(&refusal.why, "%s", why);
	/* A cause that persists is logged once. */
	if (!is_recent(link->last[fate]))
		log_warning("refused a beacon on interface %u: %s", interface, why);
	g_free(link->last[fate]);
	link->last[fate] = g_memdup2(&refusal, sizeof(refusal));
	g_queue_push_head(&self->refusals, g_memdup2(&refusal, sizeof(refusal)));
	if (self->refusals.length > REFUSALS_KEPT)
		g_free(g_queue_pop_tail(&self->refusals));
}

void tally_clock(struct tally *self, uint16_t interface, nanos offset)
{
	tally_of(self, interface)->clock_offset = offset;
}

static int is_gone(void *interface, void *tally, void *as)
{
	return ((struct link_tally *)tally)->neighbour !=
	       neighbour_on(as, GPOINTER_TO_UINT(interface));
}

void tally_apply(struct tally *self, const as_config *as)
{
	self->as = as;
	g_hash_table_foreach_remove(self->links, is_gone, (void *)as);
}

static json_t *link_labels(const struct interface_config *link)
{
	return json_pack("{ss ss}", "ingress_interface", text_of("%u", link->id).chars,
	                 "neighbor_isd_as", ia_str(link->neighbour));
}

static void report_metrics(const struct link_tally *tally, const struct interface_config *link,
                           struct report *report)
{
	static const struct metric received = {"control_beaconing_received_beacons_total",
	                                       "counter",
	                                       "Beacons received, by what became of them."};
	static const struct metric offset = {
		"graft_neighbour_clock_offset_seconds", "gauge",
		"How far the neighbour's clock is ahead of ours, less the delay."};

	for (enum beacon_fate fate = 0; fate < FATE_COUNT; fate++) {
		if (!tally->counts[fate])
			continue;

		json_t *labels = link_labels(link);

		json_object_set_new(labels, "result",
		                    json_sprintf("%s_%s", fate_is_refusal(fate) ? "err" : "ok",
		                                 fate_name(fate)));
		report_metric(report, &received, labels, tally->counts[fate]);
	}
	if (link->id)
		report_metric(report, &offset, link_labels(link),
		              (double)tally->clock_offset / SECOND);
}

static void report_counts(const struct link_tally *tally, const struct interface_config *link,
                          struct report *report)
{
	for (enum beacon_fate fate = 0; fate < FATE_COUNT; fate++)
		if (tally->counts[fate])
			report_row(report, "beacons_received",
			           json_pack("{ss si ss ss sI}", "source", report->source,
			                     "interface", link->id, "neighbour",
			                     ia_str(link->neighbour), "result", fate_name(fate),
			                     "count", (json_int_t)tally->counts[fate]));
}

#define LINK_TYPE_REMEDY                                                                         \
	"agree on the link's type with the neighbour: core and core, parent and child, or peer " \
	"and peer"
#define ISD_AS_REMEDY "compare `to` and `isd_as` with the neighbour's file"
#define CLOCK_REMEDY "synchronise the clocks of both ASes, with NTP for instance"

static const struct diagnosis {
	const char *cause, *remedy;
	bool even_among_good; /* a problem although other beacons on the link are fine */
} diagnoses[FATE_COUNT] = {
	[FATE_WRONG_LINK_TYPE] = {"link_type_mismatch", LINK_TYPE_REMEDY},
	[FATE_WRONG_HIERARCHY] = {"link_type_mismatch", LINK_TYPE_REMEDY, true},
	[FATE_WRONG_NEIGHBOUR] = {"wrong_neighbour", ISD_AS_REMEDY},
	[FATE_WRONG_NEXT_AS] = {"wrong_neighbour", ISD_AS_REMEDY},
	[FATE_FUTURE] = {"clock_skew", CLOCK_REMEDY, true},
	[FATE_EXPIRED] = {"clock_skew", CLOCK_REMEDY},
	[FATE_UNTRUSTED] = {"beacons_untrusted", "install the base TRC of that ISD in certs/, or "
                                                 "have that AS renew its certificate"},
	[FATE_BAD_SIGNATURE] = {"beacons_forged",
                                "tell the neighbour: it passes on beacons that do not verify",
                                true},
	[FATE_POLICY] = {"beacons_filtered",
                         "relax the policies under `beaconing`, if this link is meant to be used"},
	[FATE_OVERLOADED] = {"beacons_shed", "lower candidate_set_size or add a control service",
                             true},
};

static void report_problems(const struct link_tally *tally, const struct interface_config *link,
                            struct report *report)
{
	for (enum beacon_fate fate = 0; fate < FATE_COUNT; fate++) {
		const struct refusal *last = tally->last[fate];
		const struct diagnosis *diagnosis = &diagnoses[fate];

		if (diagnosis->cause && is_recent(last) &&
		    (diagnosis->even_among_good || last->time > tally->welcomed_at))
			report_problem(report, diagnosis->cause, diagnosis->remedy,
			               "refused a beacon on interface %u: %s", link->id,
			               last->why.text);
	}
	if (ABS(tally->clock_offset) > MAX_QUIET_SKEW)
		report_problem(report, "clock_skew", CLOCK_REMEDY,
		               "the clock of %s, on interface %u, is %s %s ours",
		               ia_str(link->neighbour), link->id,
		               duration_str(ABS(tally->clock_offset) / SECOND * SECOND),
		               tally->clock_offset > 0 ? "ahead of" : "behind");
}

static void report_link(const struct tally *self, const struct interface_config *link,
                        struct report *report)
{
	const struct link_tally *tally =
		g_hash_table_lookup(self->links, GUINT_TO_POINTER(link->id));

	if (!tally)
		return;
	if (report->topic == TOPIC_METRICS)
		report_metrics(tally, link, report);
	else if (report->topic == TOPIC_BEACONS || report->topic == TOPIC_COUNTERS)
		report_counts(tally, link, report);
	else if (report->topic == TOPIC_DOCTOR || report->topic == TOPIC_STATUS)
		report_problems(tally, link, report);
}

void tally_report(const struct tally *self, struct report *report)
{
	report_link(self, &(struct interface_config){0}, report);
	FOR_EACH(link, self->as->interfaces, self->as->interface_count)
		report_link(self, *link, report);
	for (GList *item = self->refusals.head; item && report->topic == TOPIC_BEACONS;
	     item = item->next) {
		const struct refusal *refusal = item->data;

		report_row(report, "beacons_refused",
		           json_pack("{ss ss si ss so}", "source", report->source, "time",
		                     time_str(refusal->time), "interface", refusal->interface,
		                     "cause", fate_name(refusal->fate), "why",
		                     json_text(refusal->why.text)));
	}
}

static void link_tally_free(void *arg)
{
	struct link_tally *tally = arg;

	FOR_EACH(refusal, tally->last, FATE_COUNT)
		g_free(*refusal);
	g_free(tally);
}

struct tally *tally_new(const as_config *as)
{
	struct tally *self = g_new0(struct tally, 1);

	self->as = as;
	self->links = g_hash_table_new_full(NULL, NULL, NULL, link_tally_free);
	return self;
}

void tally_free(struct tally *self)
{
	g_queue_clear_full(&self->refusals, g_free);
	g_hash_table_unref(self->links);
	g_free(self);
}
