/* `graft status`, `graft show segments` and the metrics of the lookup. */
#include "lookup/state.h"

#define MAX_ROWS 10000

static const char *const result_names[] = {
#define X(id, name) name,
	LOOKUP_RESULTS(X)};
static const char *const registration_names[] = {REGISTRATION_RESULTS(X)};
#undef X

static const struct metric requests = {"control_segment_lookup_requests_total", "counter",
                                       "Segment requests received."};
static const struct metric segments_sent = {"control_segment_lookup_segments_sent_total", "counter",
                                            "Segments sent in replies."};
static const struct metric registrations = {"control_segment_registry_segments_received_total",
                                            "counter", "Segments received in registrations."};
static const struct metric relayed = {"graft_lookup_relayed_segments_total", "counter",
                                      "Registrations passed to other control services."};
static const struct metric fetches = {"graft_lookup_fetches_total", "counter",
                                      "Questions put to core ASes."};
static const struct metric revocations = {"graft_lookup_revocations_total", "counter",
                                          "Interfaces that SCMP errors declared down."};
static const struct metric cached_answers = {"graft_lookup_cached_answers", "gauge",
                                             "Answers of core ASes in the cache."};
static const struct metric held = {"graft_segments", "gauge", "Own and registered segments held."};
static const struct metric far_ends = {"graft_segment_far_ends", "gauge",
                                       "ASes to which a usable own or registered segment leads."};
static const struct metric newest = {"graft_segment_newest_timestamp_seconds", "gauge",
                                     "When the newest usable segment was originated."};

static void report_section(struct lookup *lookup, struct report *report, enum segment_type type)
{
	g_autoptr(GPtrArray) segments = g_ptr_array_new();
	g_autoptr(json_t) labels = json_pack("{ss}", "seg_type", segment_type_name(type));
	struct instant now = instant_now();
	isd_as previous = 0;
	unsigned ends = 0;
	nanos timestamp = 0;

	database_collect(lookup->database, type, 0, segments);
	FOR_EACH(seg, (const segment **)segments->pdata, segments->len)
		if (outages_judge(lookup->outages, *seg, now) == STATE_USABLE) {
			ends += far_end_of(type, *seg) != previous;
			previous = far_end_of(type, *seg);
			timestamp = MAX(timestamp, (*seg)->timestamp);
		}
	report_metric(report, &held, json_copy(labels), segments->len);
	report_metric(report, &far_ends, json_copy(labels), ends);
	report_metric(report, &newest, json_copy(labels), (double)timestamp / SECOND);
	report_metric(report, &segments_sent, json_copy(labels),
	              lookup->counters.segments_sent[type]);
}

/* A child link with none shows that beacons sent there do not come back as registrations. */
static void report_children(const struct lookup *lookup, struct report *report)
{
	static const struct metric by_egress = {"graft_down_segments", "gauge",
	                                        "Registered segments that start on an interface."};
	g_autoptr(GPtrArray) segments = g_ptr_array_new();
	g_autofree unsigned *counts = g_new0(unsigned, UINT16_MAX + 1);

	database_collect(lookup->database, SEGMENT_DOWN, 0, segments);
	FOR_EACH(seg, (const segment **)segments->pdata, segments->len)
		counts[(*seg)->entries[0].hop.egress]++;
	FOR_EACH(interface, lookup->config->interfaces, lookup->config->interface_count)
		if ((*interface)->link == LINK_CHILD)
			report_metric(report, &by_egress,
			              json_pack("{ss}", "egress_interface",
			                        text_of("%u", (*interface)->id).chars),
			              counts[(*interface)->id]);
}

static void report_metrics(struct lookup *lookup, struct report *report)
{
	const struct lookup_counters *counters = &lookup->counters;

	for (enum segment_type type = 0; type <= SEGMENT_CORE; type++) {
		if (type)
			report_section(lookup, report, type);
		for (size_t i = 0; i < RESULT_COUNT; i++)
			if ((type == 0) == (i == RESULT_INVALID))
				report_metric(report, &requests,
				              json_pack("{ssss}", "seg_type",
				                        type ? segment_type_name(type) : "unknown",
				                        "result", result_names[i]),
				              counters->requests[type][i]);
	}
	for (size_t i = 0; i < RESULT_COUNT; i++)
		if (i != RESULT_INVALID)
			report_metric(report, &fetches,
			              json_pack("{ss}", "result", result_names[i]),
			              counters->fetches[i]);
	for (size_t i = 0; lookup->config->core && i < REGISTRATION_RESULT_COUNT; i++)
		report_metric(
			report, &registrations,
			json_pack("{ssss}", "seg_type", "down", "result", registration_names[i]),
			counters->registrations[i]);
	if (lookup->config->core)
		report_children(lookup, report);
	report_metric(report, &relayed, NULL, counters->relayed);
	report_metric(report, &revocations, NULL, counters->revocations);
	report_metric(report, &cached_answers, NULL, g_hash_table_size(lookup->cache.answers));
}

struct listing {
	struct lookup *lookup;
	struct report *report;
	struct instant now;
	size_t count;
};

static void list(struct listing *listing, const GPtrArray *segments, enum segment_type type,
                 const char *how)
{
	FOR_EACH(seg, (const segment **)segments->pdata, segments->len) {
		if (++listing->count > MAX_ROWS)
			continue;

		g_autofree char *hops = segment_hops_text(*seg);
		enum segment_state state =
			outages_judge(listing->lookup->outages, *seg, listing->now);

		report_row(listing->report, "segments",
		           json_pack("{ssssssssssssss}", "control", listing->lookup->context.name,
		                     "type", segment_type_name(type), "held", how, "id",
		                     segment_id_str(&(*seg)->id), "state",
		                     segment_state_name(state), "expires", time_str((*seg)->expiry),
		                     "hops", hops));
	}
}

static void report_refusals(const struct lookup *lookup, struct report *report)
{
	for (size_t i = 0; i < REFUSALS_KEPT; i++) {
		const struct refusal *refusal =
			&lookup->refusals[(lookup->counters.refusals + i) % REFUSALS_KEPT];

		if (refusal->why)
			report_row(report, "refused_segments",
			           json_pack("{ssssssso}", "control", lookup->context.name, "time",
			                     time_str(refusal->time), "from", ia_str(refusal->from),
			                     "why", json_text(refusal->why)));
	}
}

static void report_segments(struct lookup *lookup, struct report *report)
{
	struct listing listing = {lookup, report, instant_now()};
	g_autoptr(GList) answers = g_hash_table_get_values(lookup->cache.answers);

	for (enum segment_type type = SEGMENT_UP; type <= SEGMENT_CORE; type++) {
		g_autoptr(GPtrArray) segments = g_ptr_array_new();

		database_collect(lookup->database, type, 0, segments);
		list(&listing, segments, type, type == SEGMENT_DOWN ? "registered" : "own");
	}
	for (GList *at = answers; at; at = at->next) {
		const struct answer *answer = at->data;

		list(&listing, answer->segments, answer->type, "cached");
	}
	if (listing.count > MAX_ROWS)
		report_row(report, "segments_not_shown",
		           json_pack("{sssI}", "control", lookup->context.name, "count",
		                     (json_int_t)(listing.count - MAX_ROWS)));
	report_refusals(lookup, report);
}

static void report_status(const struct lookup *lookup, struct report *report)
{
	json_t *row = json_pack("{ss}", "control", lookup->context.name);

	for (enum segment_type type = SEGMENT_UP; type <= SEGMENT_CORE; type++)
		json_object_set_new(
			row, segment_type_name(type),
			json_integer((json_int_t)database_count(lookup->database, type)));
	json_object_set_new(row, "cached_answers",
	                    json_integer(g_hash_table_size(lookup->cache.answers)));
	report_row(report, "segments", row);
}

void lookup_report(struct lookup *lookup, struct report *report)
{
	if (report->topic == TOPIC_STATUS)
		report_status(lookup, report);
	else if (report->topic == TOPIC_SEGMENTS)
		report_segments(lookup, report);
	else if (report->topic == TOPIC_METRICS)
		report_metrics(lookup, report);
}
