#include "beacon/reception.h"

#include "beacon/first_advice.h"
#include "beacon/tally.h"
#include "rpc/methods.h"

#define VERIFYING_PER_LINK 2
#define WAITING_BYTES (32 << 20) /* for all links together */
#define MAX_WAIT (5 * SECOND)

enum provenance {
	FROM_NEIGHBOUR,
	FROM_SIBLING,
	FROM_DISK
};

struct arrival {
	GList link;
	struct reception *owner;
	enum provenance from;
	struct rpc_request *request; /* NULL from disk */
	const segment *seg;
	uint16_t ingress;
	nanos time;
	struct verification *verification;
	struct error why;
};

struct lane {
	GQueue waiting, verifying;
	size_t waiting_bytes;
};

struct reception {
	const struct beacon_site *site;
	reception_callback *accepted;
	advice_callback *advised;
	void *arg;
	GHashTable *lanes;    /* by interface */
	size_t waiting_share; /* in bytes, for each lane */
	struct tally *tally;
	bool restore_began;
	size_t restoring;
};

static enum rpc_status status_for(enum beacon_fate fate)
{
	if (fate == FATE_OVERLOADED)
		return RPC_RESOURCE_EXHAUSTED;
	return fate == FATE_UNTRUSTED ? RPC_FAILED_PRECONDITION : RPC_INVALID_ARGUMENT;
}

static struct bytes advice_with(const struct arrival *arrival)
{
	return bytes_of_pb(((const Pb__BeaconRequest *)arrival->request->message)->advice);
}

/* Advice on an origin that has no shelf is dropped, or made-up origins could fill the outlet. */
static void exchange_advice(const struct arrival *arrival)
{
	const struct reception *self = arrival->owner;
	const struct stock *stock = self->site->stock;
	struct advice_wire ours = stock_answer(stock, arrival->seg);
	struct advice_wire first = first_advice_from(ours);
	Pb__BeaconResponse response = PB__BEACON_RESPONSE__INIT;
	isd_as origin = segment_origin(arrival->seg);

	if (pool_shelf(stock_pool(stock, FOR_PROPAGATION), origin))
		self->advised(self->arg, arrival->request, origin);
	response.advice = pb_bytes((struct bytes){ours.data, ours.len});
	if (advice_with(arrival).len == 0)
		response.first_advice = pb_bytes((struct bytes){first.data, first.len});
	rpc_reply(arrival->request, &response);
}

static void conclude(struct arrival *arrival, enum beacon_fate fate)
{
	struct reception *self = arrival->owner;

	if (arrival->from == FROM_NEIGHBOUR)
		tally_count(self->tally, arrival->ingress, fate, arrival->why.text);
	if (arrival->from == FROM_NEIGHBOUR && fate == FATE_ACCEPTED)
		self->accepted(self->arg, arrival->seg);
	if (arrival->from == FROM_DISK)
		self->restoring--;
	else if (fate_is_refusal(fate))
		rpc_refuse(arrival->request, status_for(fate), "%s: %s", fate_name(fate),
		           arrival->why.text);
	else if (arrival->from == FROM_NEIGHBOUR)
		exchange_advice(arrival);
	else
		rpc_reply(arrival->request, NULL);
	segment_clear(&arrival->seg);
	g_free(arrival);
}

/* A sibling may not have been told yet. */
static bool revives_withdrawn(const struct arrival *arrival)
{
	const struct beacon *held =
		arrival->from == FROM_SIBLING
			? stock_find(arrival->owner->site->stock, &arrival->seg->id)
			: NULL;

	return held && held->withdrawn && held->seg->timestamp >= arrival->seg->timestamp;
}

/* FATE_ACCEPTED if only the signatures remain. Asked again after each wait, as things change. */
static enum beacon_fate examine(struct arrival *arrival)
{
	static const enum beacon_fate fates[] = {[ADMITTED] = FATE_ACCEPTED,
	                                         [REDUNDANT] = FATE_REDUNDANT,
	                                         [OUTRANKED] = FATE_OUTRANKED,
	                                         [FILTERED] = FATE_POLICY};
	const struct beacon_site *site = arrival->owner->site;
	enum beacon_fate fate = check_arrival(site->author.as, arrival->seg, arrival->ingress,
	                                      wall_time(), &arrival->why);
	const char *objection = NULL;

	if (fate == FATE_ACCEPTED && revives_withdrawn(arrival))
		return FATE_REDUNDANT;
	if (fate == FATE_ACCEPTED)
		fate = fates[stock_judge(site->stock, arrival->seg, arrival->ingress, &objection)];
	if (objection)
		error_set(&arrival->why, "no policy allows it (%s)", objection);
	return fate;
}

static enum beacon_fate keep(struct arrival *arrival)
{
	const struct beacon_site *site = arrival->owner->site;
	enum beacon_fate fate = check_hierarchy(site->author.as, site->trust, arrival->seg,
	                                        wall_time(), &arrival->why);

	if (fate == FATE_ACCEPTED && (fate = examine(arrival)) == FATE_ACCEPTED)
		stock_add(site->stock, arrival->seg, arrival->ingress);
	return fate;
}

static struct lane *lane_of(struct reception *self, uint16_t ingress)
{
	void *key = GUINT_TO_POINTER(ingress);

	if (!g_hash_table_contains(self->lanes, key))
		g_hash_table_insert(self->lanes, key, g_new0(struct lane, 1));
	return g_hash_table_lookup(self->lanes, key);
}

static verify_callback verified;

static enum beacon_fate overloaded(struct arrival *arrival)
{
	error_set(&arrival->why, "too many beacons from this link await verification");
	return FATE_OVERLOADED;
}

static void verify(struct arrival *arrival)
{
	struct remote sender;
	struct rpc_target source = {0};

	if (arrival->request) {
		sender = verify_source(arrival->request, arrival->seg);
		source.scion = &sender;
	}
	arrival->verification = verify_segment(arrival->owner->site->verifier, arrival->seg, source,
	                                       verified, arrival);
}

static void advance(struct lane *lane)
{
	while (lane->verifying.length < VERIFYING_PER_LINK && lane->waiting.length > 0) {
		struct arrival *arrival = g_queue_pop_head_link(&lane->waiting)->data;
		enum beacon_fate fate = examine(arrival);

		lane->waiting_bytes -= arrival->seg->raw.len;
		if (fate == FATE_ACCEPTED && arrival->request &&
		    monotonic_time() - arrival->time > MAX_WAIT)
			fate = overloaded(arrival);
		if (fate != FATE_ACCEPTED) {
			conclude(arrival, fate);
			continue;
		}
		g_queue_push_tail_link(&lane->verifying, &arrival->link);
		verify(arrival);
	}
}

static void verified(void *arg, const segment *seg, enum verdict_on_segment verdict,
                     const char *why)
{
	static const enum beacon_fate fates[] = {[SEGMENT_BAD_SIGNATURE] = FATE_BAD_SIGNATURE,
	                                         [SEGMENT_UNTRUSTED] = FATE_UNTRUSTED,
	                                         [SEGMENT_OVERLOADED] = FATE_OVERLOADED};
	struct arrival *arrival = arg;
	struct lane *lane = lane_of(arrival->owner, arrival->ingress);

	g_queue_unlink(&lane->verifying, &arrival->link);
	if (why)
		error_set(&arrival->why, "%s", why);
	conclude(arrival, verdict == SEGMENT_VALID ? keep(arrival) : fates[verdict]);
	advance(lane);
}

/* Of all the links that may bring beacons, so that being first is no advantage. */
static size_t waiting_share(const as_config *as)
{
	size_t links = 0;

	FOR_EACH(link, as->interfaces, as->interface_count)
		links += (*link)->link == LINK_CORE || (*link)->link == LINK_PARENT;
	return WAITING_BYTES / MAX(links, 1);
}

static int is_empty(void *interface, void *arg, void *unused)
{
	const struct lane *lane = arg;

	return lane->waiting.length == 0 && lane->verifying.length == 0;
}

void reception_apply(struct reception *self)
{
	self->waiting_share = waiting_share(self->site->author.as);
	g_hash_table_foreach_remove(self->lanes, is_empty, NULL);
	tally_apply(self->tally, self->site->author.as);
}

static void enqueue(struct arrival *arrival)
{
	struct lane *lane = lane_of(arrival->owner, arrival->ingress);

	if (arrival->request && lane->waiting_bytes > arrival->owner->waiting_share) {
		conclude(arrival, overloaded(arrival));
		return;
	}
	lane->waiting_bytes += arrival->seg->raw.len;
	g_queue_push_tail_link(&lane->waiting, &arrival->link);
	advance(lane);
}

static void admit(struct arrival *arrival)
{
	enum beacon_fate fate = arrival->seg ? examine(arrival) : FATE_MALFORMED;

	if (fate == FATE_ACCEPTED)
		enqueue(arrival);
	else
		conclude(arrival, fate);
}

static struct arrival *arrival_new(struct reception *self, enum provenance from,
                                   struct rpc_request *request, uint16_t ingress)
{
	struct arrival *arrival = g_new(struct arrival, 1);

	*arrival =
		(struct arrival){{.data = arrival},       self, from, request, .ingress = ingress,
	                         .time = monotonic_time()};
	return arrival;
}

/* The neighbour's interface, if the request crossed one of our links and nothing else; or 0. */
static uint16_t far_end(const as_config *as, const struct rpc_request *request)
{
	struct path_fields back;

	if (!path_decode(&request->peer->path, &back) || back.hop_count != 2 ||
	    !config_interface(as, request->interface))
		return 0;
	return g_ntohs(back.hops[1].cons_egress);
}

static bool is_withdrawal(const struct arrival *arrival)
{
	struct advice advice;

	return arrival->seg && advice_decode(advice_with(arrival), &advice) &&
	       advice.flags & ADVICE_WITHDRAWN;
}

static bool is_signer(const struct scion_addr *caller, const struct as_entry *entry)
{
	struct scion_addr signer = scion_addr_of(entry->ia, &entry->control);

	return entry->control.ip.family && scion_addr_equal(&signer, caller);
}

/* The mark is not signed, so it must come from the control service that our verified copy names. */
static enum beacon_fate withdraw(const struct arrival *arrival)
{
	struct stock *stock = arrival->owner->site->stock;
	const struct beacon *held = stock_find(stock, &arrival->seg->id);

	if (!held || held->ingress != arrival->ingress ||
	    !is_signer(&arrival->request->peer->addr, segment_last(held->seg)))
		return FATE_REDUNDANT;
	stock_withdraw(stock, held);
	return FATE_WITHDRAWN;
}

/* Any host of the neighbour could replay a beacon over a parallel link, which makes a dead end. */
static void admit_over(struct arrival *arrival, uint16_t egress)
{
	const struct as_entry *last = arrival->seg ? segment_last(arrival->seg) : NULL;

	if (last && last->hop.egress != egress) {
		error_set(&arrival->why, "it was made for interface %u of %s, but left by %u",
		          last->hop.egress, ia_str(last->ia), egress);
		conclude(arrival, FATE_WRONG_NEIGHBOUR);
		return;
	}
	if (last && last->header.timestamp)
		tally_clock(arrival->owner->tally, arrival->ingress,
		            last->header.timestamp - wall_time());
	if (is_withdrawal(arrival))
		conclude(arrival, withdraw(arrival));
	else
		admit(arrival);
}

static void serve_beacon(void *arg, struct rpc_request *request)
{
	struct reception *self = arg;
	const Pb__BeaconRequest *message = request->message;
	uint16_t egress = far_end(self->site->author.as, request);
	struct arrival *arrival =
		arrival_new(self, FROM_NEIGHBOUR, request, egress ? request->interface : 0);

	if (!egress) {
		error_set(&arrival->why, "%s did not call over a single link",
		          scion_addr_str(&request->peer->addr));
		conclude(arrival, FATE_NOT_A_NEIGHBOUR);
		return;
	}
	link_declare_up(self->site->links, arrival->ingress);
	arrival->seg = segment_parse(bytes_of_pb(message->segment), FORM_BEACON, &arrival->why);
	admit_over(arrival, egress);
}

void reception_take_shared(struct reception *self, struct rpc_request *request, struct bytes beacon,
                           uint16_t ingress)
{
	struct arrival *arrival = arrival_new(self, FROM_SIBLING, request, ingress);

	arrival->seg = segment_parse(beacon, FORM_BEACON, &arrival->why);
	admit(arrival);
}

static void restore(void *arg, const segment *seg, uint16_t ingress)
{
	struct reception *self = arg;
	struct arrival *arrival = arrival_new(self, FROM_DISK, NULL, ingress);

	arrival->seg = segment_ref(seg);
	self->restoring++;
	admit(arrival);
}

void reception_restore(struct reception *self)
{
	self->restore_began = true;
	store_load(self->site->store, STORE_BEACON, restore, self);
}

bool reception_is_restoring(const struct reception *self)
{
	return !self->restore_began || self->restoring > 0;
}

void reception_report(const struct reception *self, struct report *report)
{
	tally_report(self->tally, report);
}

static void turn_away(GQueue *arrivals)
{
	for (GList *link; (link = g_queue_pop_head_link(arrivals));) {
		g_autofree struct arrival *arrival = link->data;

		if (arrival->verification)
			verify_cancel(arrival->verification);
		if (arrival->request)
			rpc_refuse(arrival->request, RPC_UNAVAILABLE, "shutting down");
		segment_clear(&arrival->seg);
	}
}

static void lane_free(void *arg)
{
	struct lane *lane = arg;

	turn_away(&lane->verifying);
	turn_away(&lane->waiting);
	g_free(lane);
}

struct reception *reception_new(const struct beacon_site *site, reception_callback *accepted,
                                advice_callback *advised, void *arg)
{
	struct reception *self = g_new(struct reception, 1);

	*self = (struct reception){site,
	                           accepted,
	                           advised,
	                           arg,
	                           g_hash_table_new_full(NULL, NULL, NULL, lane_free),
	                           .tally = tally_new(site->author.as)};
	rpc_serve(site->node, &rpc_beacon, RPC_OVER_SCION, serve_beacon, self);
	return self;
}

void reception_free(struct reception *self)
{
	rpc_serve(self->site->node, &rpc_beacon, RPC_OVER_SCION, NULL, NULL);
	g_hash_table_unref(self->lanes);
	tally_free(self->tally);
	g_free(self);
}
