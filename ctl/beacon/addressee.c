#include "beacon/addressee.h"

#include "beacon/first_advice.h"

#define MAX_ADDRESSEES 8
/* Each new epoch has us offer again all that was declined. */
#define EPOCH_INTERVAL (30 * SECOND)
#define EPOCH_BURST 4

static void addressee_free(void *arg)
{
	struct addressee *self = arg;

	outlet_free(self->outlet);
	g_free(self);
}

struct addressee *addressee_at(const GQueue *known, const struct scion_addr *address)
{
	for (GList *link = known->head; link; link = link->next)
		if (scion_addr_equal(&((struct addressee *)link->data)->remote.addr, address))
			return link->data;
	return NULL;
}

void addressee_meet(GQueue *known, const struct remote *remote, uint64_t connection)
{
	struct addressee *self = addressee_at(known, &remote->addr);

	g_queue_remove(known, self);
	if (self && self->connection != connection)
		g_clear_pointer(&self, addressee_free);
	if (!self) {
		self = g_new(struct addressee, 1);
		*self = (struct addressee){.connection = connection, .outlet = outlet_new()};
	}
	self->remote = *remote;
	g_queue_push_head(known, self);
	if (known->length > MAX_ADDRESSEES)
		addressee_free(g_queue_pop_tail(known));
}

void addressees_expire(GQueue *known, nanos now)
{
	for (GList *link = known->head; link; link = link->next)
		outlet_expire(((struct addressee *)link->data)->outlet, now);
}

void addressees_forget(GQueue *known)
{
	g_queue_clear_full(known, addressee_free);
}

/* An epoch that comes too soon is only put off, since all later advice repeats it. */
void addressee_hear(struct addressee *self, struct receipt receipt, struct bytes current,
                    struct bytes first)
{
	struct advice advice;

	if (advice_decode(current, &advice))
		self->kind = KIND_CURRENT;
	else if (first_advice_decode(first, &advice))
		self->kind = KIND_FIRST;
	else
		return;
	if (advice.epoch != self->epoch &&
	    rate_limit_allows(&self->epochs, EPOCH_INTERVAL, EPOCH_BURST, monotonic_time()))
		self->epoch = advice.epoch;
	advice.epoch = self->epoch;
	outlet_hear(self->outlet, receipt, &advice, wall_time());
}
