#include "beacon/health.h"

static GHashTable *as_set_new(void)
{
	return g_hash_table_new(ia_key_hash, g_int64_equal);
}

/* What the AS's own up or core segments amount to. */
struct reach {
	size_t segments, origins;
	nanos newest;
};

static struct reach reach_of(const struct beacon_site *site)
{
	g_autoptr(GPtrArray) selected =
		stock_selected(site->stock, site->author.as->core ? FOR_CORE : FOR_UP);
	g_autoptr(GHashTable) origins = as_set_new();
	nanos newest = 0;

	FOR_EACH(c, (struct candidate **)selected->pdata, selected->len) {
		g_hash_table_add(origins, &(*c)->links[0].ia);
		newest = MAX(newest, (*c)->edition.timestamp);
	}
	return (struct reach){selected->len, g_hash_table_size(origins), newest};
}

/* Those that could be reached: of every ISD for a core AS, else of our own. */
static size_t other_core_ases(const struct beacon_site *site)
{
	const as_config *as = site->author.as;
	g_autoptr(GPtrArray) trcs = trust_store_trcs(site->trust);
	size_t count = 0;

	FOR_EACH(held, (const trc **)trcs->pdata, trcs->len) {
		uint16_t isd = (*held)->payload.id.isd;

		if (*held == trust_store_latest_trc(site->trust, isd, wall_time()) &&
		    (as->core || isd == ISD_OF(as->ia)))
			count += trust_store_core_ases(site->trust, isd, wall_time())->len -
			         (as->core && isd == ISD_OF(as->ia));
	}
	return count;
}

static double certified_share(const struct beacon_site *site)
{
	g_autoptr(GList) held = stock_beacons(site->stock);
	g_autoptr(GHashTable) seen = as_set_new();
	nanos now = wall_time();
	size_t certified = 0;

	for (GList *link = held; link; link = link->next) {
		const segment *seg = ((const struct beacon *)link->data)->seg;

		FOR_EACH(entry, seg->entries, seg->entry_count) {
			if (!g_hash_table_add(seen, (void *)&entry->ia))
				continue;

			g_autoptr(chain) certs =
				trust_store_find(site->trust, &entry->header.signer,
			                         (struct span){now, now}, now, NULL);

			certified += certs != NULL;
		}
	}
	return held ? (double)certified / g_hash_table_size(seen) : 1;
}

static void report_metrics(const struct beacon_site *site, struct report *report)
{
	static const struct metric entries = {
		"graft_verified_entries_total", "counter",
		"AS entries verified, by computing the signature or from the cache."};
	struct verifier_counters counters = verifier_counters(site->verifier);
	struct reach reach = reach_of(site);

	report_gauge(report, "graft_own_segments",
	             "Beacons selected as up segments, or in a core AS as core segments.",
	             reach.segments);
	report_gauge(report, "graft_own_segment_timestamp_seconds",
	             "When the newest of them was originated.", (double)reach.newest / SECOND);
	report_gauge(report, "graft_core_ases_reached", "Core ASes that they lead to.",
	             reach.origins);
	report_gauge(report, "graft_core_ases",
	             "Other core ASes in the TRCs; for a non-core AS, in that of its ISD.",
	             other_core_ases(site));
	report_gauge(report, "graft_beacon_ases_certified_ratio",
	             "Share of the ASes in beacons held whose certificate is valid now.",
	             certified_share(site));
	report_gauge(report, "graft_verifier_backlog", "Segments being verified.",
	             counters.backlog);
	report_metric(report, &entries, json_pack("{ss}", "by", "signature"), counters.verified);
	report_metric(report, &entries, json_pack("{ss}", "by", "cache"), counters.cached);
}

/* Why the TRCs rule out this link as the file describes it, or NULL. */
static const char *contradiction(const struct beacon_site *site,
                                 const struct interface_config *link)
{
	if (!trust_store_latest_trc(site->trust, ISD_OF(link->neighbour), wall_time()))
		return NULL;

	bool core = trust_store_is_core(site->trust, link->neighbour, wall_time());

	if (link->link == LINK_CORE && !core)
		return "is not a core AS";
	return link->link == LINK_CHILD && core ? "is a core AS" : NULL;
}

static void report_problems(const struct beacon_site *site, struct report *report)
{
	const as_config *as = site->author.as;
	const char *why;

	FOR_EACH(link, as->interfaces, as->interface_count)
		if ((why = contradiction(site, *link)))
			report_problem(
				report, "link_type_mismatch", "correct `link` for this interface",
				"interface %u is a %s link, but by its TRC %s %s", (*link)->id,
				link_type_name((*link)->link), ia_str((*link)->neighbour), why);
	if (report->topic == TOPIC_DOCTOR && !as->core && reach_of(site).segments == 0)
		report_problem(
			report, "no_beacons",
			"see `graft show links` and `graft show beacons`; a parent must list this "
			"AS as its child",
			"no usable beacon has come from a parent, so there is no path out of %s",
			ia_str(as->ia));
}

static void report_status(const struct beacon_site *site, struct report *report)
{
	struct reach reach = reach_of(site);

	report_row(report, "control",
	           json_pack("{ss ss sI sI sI}", "source", report->source, "address",
	                     endpoint_str(site->author.address), "beacons",
	                     (json_int_t)stock_size(site->stock), "own_segments",
	                     (json_int_t)reach.segments, "core_ases_reached",
	                     (json_int_t)reach.origins));
}

void health_report(const struct beacon_site *site, struct report *report)
{
	if (report->topic == TOPIC_METRICS)
		report_metrics(site, report);
	if (report->topic == TOPIC_STATUS)
		report_status(site, report);
	if (report->topic == TOPIC_STATUS || report->topic == TOPIC_DOCTOR)
		report_problems(site, report);
}
