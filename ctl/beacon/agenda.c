#include "beacon/agenda.h"

#define GATHER (5 * MILLISECOND) /* beacons come in batches */
#define BURST 20
#define EXTRA_ROUNDS_PER_INTERVAL 10

struct agenda {
	const struct stock *stock;
	enum purpose purpose;
	agenda_callback *attend;
	void *arg;
	nanos interval;
	struct timer *regular, *extra;
	struct rate_limit damping;
	GHashTable *origins; /* with news */
	bool all;
};

static void run(agenda *self)
{
	const pool *p = stock_pool(self->stock, self->purpose);
	g_autoptr(GList) origins =
		p ? g_hash_table_get_keys(self->all ? p->shelves : self->origins) : NULL;
	struct selection_query query = {p, .limit = p ? stock_limit(self->stock, self->purpose) : 0,
	                                .now = wall_time()};

	for (GList *origin = origins; origin; origin = origin->next)
		if ((query.shelf = pool_shelf(p, *(isd_as *)origin->data)))
			self->attend(self->arg, &query);
	self->all = false;
	g_hash_table_remove_all(self->origins);
	timer_stop(self->extra);
}

static void regular_round(void *arg)
{
	agenda *self = arg;

	timer_set(self->regular, self->interval);
	self->all = true;
	run(self);
}

static void extra_round(void *arg)
{
	agenda *self = arg;
	nanos spacing = self->interval / EXTRA_ROUNDS_PER_INTERVAL;

	if (rate_limit_allows(&self->damping, spacing, BURST, monotonic_time()))
		run(self);
	else
		timer_set(self->extra, spacing);
}

static void hurry(agenda *self)
{
	if (!timer_is_set(self->extra))
		timer_set(self->extra, GATHER);
}

void agenda_add(agenda *self, isd_as origin)
{
	g_hash_table_add(self->origins, g_memdup2(&origin, sizeof(origin)));
	hurry(self);
}

void agenda_add_all(agenda *self)
{
	self->all = true;
	hurry(self);
}

void agenda_start(agenda *self, nanos interval)
{
	self->interval = interval;
	timer_set(self->regular, 0);
}

agenda *agenda_new(struct event_base *loop, const struct stock *stock, enum purpose purpose,
                   agenda_callback *attend, void *arg)
{
	agenda *self = g_new(agenda, 1);

	*self = (agenda){stock, purpose, attend, arg};
	self->regular = timer_new(loop, regular_round, self);
	self->extra = timer_new(loop, extra_round, self);
	self->origins = g_hash_table_new_full(ia_key_hash, g_int64_equal, g_free, NULL);
	return self;
}

void agenda_free(agenda *self)
{
	timer_free(self->regular);
	timer_free(self->extra);
	g_hash_table_unref(self->origins);
	g_free(self);
}
