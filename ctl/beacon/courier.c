#include "beacon/courier.h"

#include "beacon/addressee.h"
#include "beacon/first_advice.h"
#include "beacon/withdrawal.h"
#include "rpc/methods.h"

#define WINDOW 32 /* parcels being signed or sent at once */
#define GREETING_TIMEOUT (5 * SECOND)
#define PARCEL_TIMEOUT (10 * SECOND)
/* The draft's fast recovery; it doubles up to the interval. */
#define FIRST_RETRY (250 * MILLISECOND)
#define MAX_WAIT_INTERVALS 12 /* for a parcel's turn */
#define MAX_WAITING 65536
/* Notices come with each of the neighbour's own beacons, and it may set a brisker pace than we. */
#define NOTICES_PER_INTERVAL 4
#define NOTICES_BURST 16

struct parcel {
	GList link;
	courier *owner;
	struct extension what; /* holds a reference to the beacon */
	struct receipt receipt;
	bool withdraws;
	nanos queued_at;
	struct scribe_job *signing;
	struct rpc_call *call;
};

struct courier {
	const struct beacon_site *site;
	const struct courier_handlers *handlers;
	void *arg;
	nanos interval, retry;
	struct timer *timer; /* for the next greeting; not set while one is under way */

	struct parcel greeting;
	/* A down segment is used again, to spare the core a verification. */
	const segment *signed_greeting;
	nanos greeted_at;
	unsigned failures;
	bool idle; /* there was nothing to greet with */

	GQueue addressees; /* parcels go to the first */
	GQueue waiting, moving;
	struct courier_record record;
};

const char *outcome_name(enum outcome outcome)
{
#define X(id, name) name,
	return (const char *[]){OUTCOMES(X)}[outcome];
#undef X
}

static struct addressee *addressee_of(const courier *self)
{
	return self->addressees.head ? self->addressees.head->data : NULL;
}

static bool advises_in(const courier *self, enum advice_kind kind)
{
	return addressee_of(self) && addressee_of(self)->kind == kind;
}

bool courier_only_pushes(const courier *self)
{
	return advises_in(self, KIND_FIRST);
}

static GBytes *notices_for(const struct parcel *parcel)
{
	const courier *self = parcel->owner;

	return parcel == &self->greeting && advises_in(self, KIND_CURRENT)
	               ? outlet_notices(courier_outlet(self),
	                                stock_pool(self->site->stock, FOR_PROPAGATION))
	               : g_bytes_new(NULL, 0);
}

static struct rpc_call *call_beacon(struct parcel *parcel, const segment *seg,
                                    struct rpc_target target, nanos timeout, rpc_callback *done)
{
	const struct beacon_site *site = parcel->owner->site;
	struct advice_wire advice = stock_advice(site->stock, segment_origin(seg),
	                                         parcel->withdraws ? ADVICE_WITHDRAWN : 0);
	struct advice_wire first = first_advice_from(advice);
	g_autoptr(GBytes) notices = notices_for(parcel);
	Pb__BeaconRequest request = PB__BEACON_REQUEST__INIT;

	request.notices = pb_bytes(bytes_of(notices));
	request.segment = pb_bytes(seg->raw);
	request.advice = pb_bytes((struct bytes){advice.data, advice.len});
	if (!advises_in(parcel->owner, KIND_CURRENT))
		request.first_advice = pb_bytes((struct bytes){first.data, first.len});
	return rpc_call(site->node, target, &rpc_beacon, &request, timeout, done, parcel);
}

static struct rpc_call *call_registration(struct parcel *parcel, const segment *seg,
                                          struct rpc_target target, nanos timeout,
                                          rpc_callback *done)
{
	ProtobufCBinaryData raw = pb_bytes(seg->raw);
	Pb__SegmentsRegistrationRequest request = PB__SEGMENTS_REGISTRATION_REQUEST__INIT;
	Pb__SegmentGroup group = PB__SEGMENT_GROUP__INIT;
	Pb__SegmentList list = PB__SEGMENT_LIST__INIT;

	list.segments = &raw;
	list.n_segments = 1;
	group.type = PB__SEGMENT_TYPE__SEGMENT_TYPE_DOWN;
	group.list = &list;
	request.groups = (Pb__SegmentGroup *[]){&group};
	request.n_groups = 1;
	return rpc_call(parcel->owner->site->node, target, &rpc_registration, &request, timeout,
	                done, parcel);
}

static void transmit(struct parcel *parcel, const segment *seg, const struct remote *to,
                     nanos timeout, rpc_callback *done)
{
	parcel->call = (segment_last(seg)->next_ia ? call_beacon : call_registration)(
		parcel, seg, (struct rpc_target){.scion = to}, timeout, done);
}

static enum outcome outcome_of(const struct rpc_result *result)
{
	return result->status == RPC_OK ? OUTCOME_DELIVERED
	       : result->peer           ? OUTCOME_REFUSED
	                                : OUTCOME_UNANSWERED;
}

static void parcel_abandon(struct parcel *parcel)
{
	g_clear_pointer(&parcel->signing, scribe_cancel);
	g_clear_pointer(&parcel->call, rpc_cancel);
	segment_clear(&parcel->what.beacon);
}

static void parcel_free(struct parcel *parcel)
{
	parcel_abandon(parcel);
	g_free(parcel);
}

static void discard_all(GQueue *parcels)
{
	for (GList *link; (link = g_queue_pop_head_link(parcels));)
		parcel_free(link->data);
}

static void start_over(courier *self)
{
	discard_all(&self->waiting);
	discard_all(&self->moving);
	addressees_forget(&self->addressees);
}

/* So that the next round picks it again. */
static void retract(const struct parcel *parcel)
{
	(parcel->withdraws ? withdrawal_retract : outlet_retract)(courier_outlet(parcel->owner),
	                                                          parcel->receipt);
}

/* Behind a slow addressee, every refresh would else lengthen the queue. They are chosen anew. */
static void drop_stale(courier *self)
{
	nanos stale = monotonic_time() - MAX_WAIT_INTERVALS * self->interval;

	for (struct parcel *parcel;
	     (parcel = g_queue_peek_head(&self->waiting)) &&
	     (parcel->queued_at < stale || self->waiting.length > MAX_WAITING);) {
		retract(parcel);
		parcel_free(g_queue_pop_head_link(&self->waiting)->data);
	}
}

static scribe_callback parcel_signed;

static void advance(courier *self)
{
	drop_stale(self);
	while (self->moving.length < WINDOW && self->waiting.length > 0) {
		struct parcel *parcel = g_queue_pop_head_link(&self->waiting)->data;

		g_queue_push_tail_link(&self->moving, &parcel->link);
		parcel->signing =
			scribe_extend(self->site->scribe, &parcel->what, parcel_signed, parcel);
	}
}

static void parcel_finish(struct parcel *parcel, enum outcome outcome, bool try_again)
{
	courier *self = parcel->owner;

	self->record.parcels[outcome]++;
	if (outcome == OUTCOME_DELIVERED)
		self->record.last_delivery = monotonic_time();
	if (try_again)
		retract(parcel);
	g_queue_unlink(&self->moving, &parcel->link);
	parcel_free(parcel);
	if (outcome == OUTCOME_UNANSWERED) {
		start_over(self);
		if (timer_is_set(self->timer))
			timer_set(self->timer, FIRST_RETRY);
	}
	advance(self);
}

void courier_hear(courier *self, const struct rpc_request *request, isd_as origin, GArray *wanted)
{
	const Pb__BeaconRequest *message = request->message;
	struct addressee *adviser = addressee_at(&self->addressees, &request->peer->addr);

	if (!adviser)
		return;
	addressee_hear(adviser, (struct receipt){origin}, bytes_of_pb(message->advice),
	               bytes_of_pb(message->first_advice));
	if (message->notices.len > 0 && origin == adviser->remote.addr.ia &&
	    rate_limit_allows(&adviser->notices, self->interval / NOTICES_PER_INTERVAL,
	                      NOTICES_BURST, monotonic_time()))
		outlet_hear_notices(adviser->outlet, stock_pool(self->site->stock, FOR_PROPAGATION),
		                    bytes_of_pb(message->notices), wall_time(), wanted);
}

/* The answer to a withdrawal must not pass for a verdict on the beacon. */
static void hear_answer(const struct parcel *parcel, const Pb__BeaconResponse *response)
{
	struct receipt receipt = {parcel->receipt.origin,
	                          parcel->withdraws ? 0 : parcel->receipt.key};

	addressee_hear(addressee_of(parcel->owner), receipt, bytes_of_pb(response->advice),
	               bytes_of_pb(response->first_advice));
}

/* What the addressee calls invalid is not offered again before it is refreshed. */
static void parcel_answered(void *arg, const struct rpc_result *result)
{
	struct parcel *parcel = arg;

	parcel->call = NULL;
	if (result->status == RPC_INVALID_ARGUMENT)
		outlet_note_refusal(courier_outlet(parcel->owner), parcel->receipt);
	if (result->status == RPC_OK && parcel->what.egress)
		hear_answer(parcel, result->response);
	parcel_finish(parcel, outcome_of(result),
	              result->status != RPC_OK && result->status != RPC_INVALID_ARGUMENT);
}

static void parcel_signed(void *arg, const segment *extended, const char *why)
{
	struct parcel *parcel = arg;

	parcel->signing = NULL;
	if (extended)
		transmit(parcel, extended, &addressee_of(parcel->owner)->remote, PARCEL_TIMEOUT,
		         parcel_answered);
	else
		parcel_finish(parcel, OUTCOME_UNSIGNED, true);
}

void courier_send(courier *self, const struct candidate *c, const pool *from, uint16_t egress)
{
	struct parcel *parcel = g_new(struct parcel, 1);

	*parcel = (struct parcel){{.data = parcel},
	                          self,
	                          extension_of(c, from, egress),
	                          .receipt = receipt_for(c),
	                          .withdraws = c->suspended,
	                          .queued_at = monotonic_time()};
	segment_ref(parcel->what.beacon);
	g_queue_push_tail_link(&self->waiting, &parcel->link);
	advance(self);
}

static void greeting_finish(courier *self, enum outcome outcome, const char *why)
{
	nanos pause =
		outcome == OUTCOME_DELIVERED ? self->interval : MIN(self->retry, self->interval);

	self->record.greetings[outcome]++;
	self->record.last_greeting = outcome;
	error_set(&self->record.trouble, "%s", outcome == OUTCOME_DELIVERED ? "" : why);
	if (outcome == OUTCOME_DELIVERED)
		self->record.last_delivery = monotonic_time();
	else
		segment_clear(&self->signed_greeting);
	self->failures += outcome != OUTCOME_DELIVERED;
	self->retry = outcome == OUTCOME_DELIVERED ? FIRST_RETRY : 2 * pause;
	timer_set(self->timer, self->greeted_at + pause - monotonic_time());
}

/* Of several instances, one that is being served keeps its turn until it has had everything. */
static void greeting_answered(void *arg, const struct rpc_result *result)
{
	courier *self = ((struct parcel *)arg)->owner;
	bool relented = result->status == RPC_OK && self->record.last_greeting == OUTCOME_REFUSED;

	self->greeting.call = NULL;
	greeting_finish(self, outcome_of(result), result->error);
	if (relented || !result->peer)
		start_over(self);
	if (!result->peer)
		return;

	bool same = addressee_of(self) && addressee_of(self)->connection == result->connection;
	bool fresh = !same && self->moving.length == 0;

	if (addressee_of(self) && (!same || result->status != RPC_OK))
		outlet_retell(courier_outlet(self));
	if (same || fresh)
		addressee_meet(&self->addressees, result->peer, result->connection);
	self->handlers->answered(self->arg, fresh);
}

static void send_greeting(courier *self)
{
	struct remote to;

	self->handlers->address(self->arg, self->signed_greeting, &to);
	transmit(&self->greeting, self->signed_greeting, &to, GREETING_TIMEOUT, greeting_answered);
}

static void greeting_signed(void *arg, const segment *extended, const char *why)
{
	courier *self = arg;

	self->greeting.signing = NULL;
	if (!extended) {
		greeting_finish(self, OUTCOME_UNSIGNED, why);
		return;
	}
	self->signed_greeting = segment_ref(extended);
	send_greeting(self);
}

static void greet(void *arg)
{
	courier *self = arg;
	struct extension what;

	self->greeted_at = monotonic_time();
	addressees_expire(&self->addressees, wall_time());
	self->idle = !self->handlers->greeting(self->arg, self->failures, &what);
	if (self->idle) {
		start_over(self);
		timer_set(self->timer, self->interval);
	} else if (self->signed_greeting && !what.egress &&
	           what.beacon == self->greeting.what.beacon) {
		send_greeting(self);
	} else {
		parcel_abandon(&self->greeting);
		segment_clear(&self->signed_greeting);
		self->greeting.what.beacon = what.beacon ? segment_ref(what.beacon) : NULL;
		self->greeting.signing =
			scribe_extend(self->site->scribe, &what, greeting_signed, self);
	}
}

void courier_wake(courier *self)
{
	if (self->idle)
		timer_set(self->timer, 0);
}

void courier_restart(courier *self, nanos interval)
{
	start_over(self);
	parcel_abandon(&self->greeting);
	segment_clear(&self->signed_greeting);
	self->interval = interval;
	self->retry = FIRST_RETRY;
	timer_set(self->timer, 0);
}

outlet *courier_outlet(const courier *self)
{
	return addressee_of(self) ? addressee_of(self)->outlet : NULL;
}

const struct courier_record *courier_record(const courier *self)
{
	return &self->record;
}

bool courier_is_served(const courier *self)
{
	return self->record.last_delivery &&
	       monotonic_time() - self->record.last_delivery < 2 * self->interval;
}

bool courier_is_failing(const courier *self)
{
	return !self->idle && !courier_is_served(self) &&
	       self->record.last_greeting >= OUTCOME_REFUSED;
}

json_t *courier_row(const courier *self, json_t *row)
{
	const struct courier_record *record = &self->record;

	json_object_set_new(row, "sent", json_integer(courier_count(record, OUTCOME_DELIVERED)));
	json_object_set_new(row, "refused", json_integer(courier_count(record, OUTCOME_REFUSED)));
	json_object_set_new(row, "unanswered",
	                    json_integer(courier_count(record, OUTCOME_UNANSWERED)));
	json_object_set_new(row, "unsigned", json_integer(courier_count(record, OUTCOME_UNSIGNED)));
	json_object_set_new(row, "trouble", json_text(record->trouble.text));
	return row;
}

courier *courier_new(const struct beacon_site *site, nanos interval,
                     const struct courier_handlers *handlers, void *arg)
{
	courier *self = g_new(courier, 1);

	*self = (courier){site, handlers, arg, .timer = timer_new(site->loop, greet, self),
	                  .greeting.owner = self};
	courier_restart(self, interval);
	return self;
}

void courier_free(courier *self)
{
	courier_restart(self, 0);
	timer_free(self->timer);
	g_free(self);
}
