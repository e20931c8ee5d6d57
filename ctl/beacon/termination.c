#include "beacon/termination.h"

#include "beacon/agenda.h"
#include "beacon/courier.h"
#include "beacon/reception.h"

/* Long enough for the successors of what is pruned to be in place. */
#define PRUNE_DELAY (200 * MILLISECOND)

struct termination {
	const struct beacon_site *site;
	enum purpose purpose;
	enum segment_type type;
	agenda *agenda;
	outlet *outlet;
	struct timer *prune;
	GQueue signing;
	uint64_t terminated, failed;
};

struct task {
	GList link;
	struct termination *owner;
	struct receipt receipt;
	struct scribe_job *job;
};

struct pruning {
	GHashTable *selected; /* keys */
	outlet *outlet;
};

/* What is pruned is also retracted, so that it is made again if it is selected again. */
static bool keep_if_selected(void *arg, const segment *seg)
{
	const struct pruning *pruning = arg;
	struct receipt receipt = {segment_origin(seg), beacon_key(seg, seg->entry_count - 1)};

	if (g_hash_table_contains(pruning->selected, &receipt.key))
		return true;
	outlet_retract(pruning->outlet, receipt);
	return false;
}

static void prune(void *arg)
{
	struct termination *self = arg;

	if (self->signing.length > 0 || reception_is_restoring(self->site->reception)) {
		timer_set(self->prune, PRUNE_DELAY);
		return;
	}

	g_autoptr(GPtrArray) selected = stock_selected(self->site->stock, self->purpose);
	g_autoptr(GHashTable) keys = g_hash_table_new(g_int64_hash, g_int64_equal);

	FOR_EACH(c, (struct candidate **)selected->pdata, selected->len)
		g_hash_table_add(keys, &(*c)->key);
	lookup_retain(self->site->lookup, self->type, keep_if_selected,
	              &(struct pruning){keys, self->outlet});
	outlet_expire(self->outlet, wall_time());
}

static void prune_soon(struct termination *self)
{
	if (!timer_is_set(self->prune))
		timer_set(self->prune, PRUNE_DELAY);
}

static void terminated(void *arg, const segment *seg, const char *why)
{
	g_autofree struct task *task = arg;
	struct termination *self = task->owner;

	g_queue_unlink(&self->signing, &task->link);
	if (seg) {
		self->terminated++;
		lookup_add(self->site->lookup, self->type, seg);
		prune_soon(self);
	} else {
		self->failed++;
		outlet_retract(self->outlet, task->receipt);
	}
}

static void terminate(void *arg, const struct selection_query *query)
{
	struct termination *self = arg;
	g_autoptr(GArray) picks = g_array_new(false, false, sizeof(struct pick));

	/* What was withdrawn may have no successor whose signing would lead to a pruning. */
	if (query->shelf->suspended)
		prune_soon(self);
	select_due(query, &self->outlet, 1, picks);
	FOR_EACH(pick, (struct pick *)picks->data, picks->len) {
		struct extension what = extension_of(pick->candidate, query->pool, 0);
		struct task *task = g_new(struct task, 1);

		*task = (struct task){{.data = task}, self, receipt_for(pick->candidate)};
		task->job = scribe_extend(self->site->scribe, &what, terminated, task);
		g_queue_push_tail_link(&self->signing, &task->link);
	}
}

void termination_restart(struct termination *self)
{
	outlet_forget(self->outlet);
	agenda_start(self->agenda, self->site->author.as->beaconing.registration_interval);
	prune_soon(self);
}

void termination_note_beacon(struct termination *self, isd_as origin)
{
	agenda_add(self->agenda, origin);
}

void termination_note_link(struct termination *self)
{
	agenda_add_all(self->agenda);
	prune_soon(self);
}

void termination_report(const struct termination *self, struct report *report)
{
	static const struct metric made = {"graft_terminated_segments_total", "counter",
	                                   "Up or core segments made from beacons."};
	const char *type = segment_type_name(self->type);

	if (report->topic != TOPIC_METRICS || !stock_pool(self->site->stock, self->purpose))
		return;
	report_metric(
		report, &made,
		json_pack("{ss ss}", "seg_type", type, "result", outcome_name(OUTCOME_DELIVERED)),
		self->terminated);
	report_metric(
		report, &made,
		json_pack("{ss ss}", "seg_type", type, "result", outcome_name(OUTCOME_UNSIGNED)),
		self->failed);
}

struct termination *termination_new(const struct beacon_site *site, enum purpose purpose)
{
	struct termination *self = g_new(struct termination, 1);

	*self = (struct termination){site, purpose, purpose == FOR_UP ? SEGMENT_UP : SEGMENT_CORE};
	self->agenda = agenda_new(site->loop, site->stock, purpose, terminate, self);
	self->outlet = outlet_new();
	self->prune = timer_new(site->loop, prune, self);
	return self;
}

void termination_free(struct termination *self)
{
	for (GList *link; (link = g_queue_pop_head_link(&self->signing));) {
		scribe_cancel(((struct task *)link->data)->job);
		g_free(link->data);
	}
	timer_free(self->prune);
	outlet_free(self->outlet);
	agenda_free(self->agenda);
	g_free(self);
}
