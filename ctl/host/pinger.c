#include "host/pinger.h"

#include <math.h>

#define SEQUENCES (UINT16_MAX + 1)
#define MAX_RESENDS 8 /* of one request */

/* Requests are numbered from 0. The low 16 bits of the number are the sequence number. */
struct request {
	nanos sent;      /* monotonic */
	uint32_t period; /* in which it was sent: each change of path begins another */
	uint8_t resends;
	enum {
		UNUSED,
		OPEN,
		LOST,
		ANSWERED
	} state;
};

struct pinger {
	struct ping_options options;
	const struct ping_handlers *handlers;
	void *arg;
	path_finder *finder;
	selector *paths;
	requester *requester;
	struct timer *timer;
	uint8_t *payload;

	nanos started, next_due;
	uint64_t oldest_open;  /* no request before this one is open */
	nanos newest_answered; /* when that request was sent */
	uint32_t period;
	struct ping_statistics totals;
	double sum, sum_of_squares;
	struct request requests[SEQUENCES];
};

const char *reply_state_name(enum reply_state state)
{
	static const char *const names[] = {
#define X(id, name) name,
		REPLY_STATES(X)
#undef X
	};

	return names[state];
}

static struct remote destination(const pinger *p)
{
	return full_path_remote(selector_path(p->paths), p->options.host, 0);
}

static struct scmp echo_request(const pinger *p, uint16_t sequence)
{
	return (struct scmp){SCMP_ECHO_REQUEST, .sequence = sequence,
	                     .data = {p->payload, p->options.payload_size}};
}

/* The request is lost. If it took the path that is still in use, that path is to blame. */
static void lose(pinger *p, struct request *request)
{
	request->state = LOST;
	if (request->period != p->period || request->sent < p->newest_answered ||
	    !selector_fail(p->paths))
		return;
	p->period++;
	p->handlers->rerouted(p->arg, selector_path(p->paths));
}

static void transmit(pinger *p, uint16_t sequence, uint8_t resends)
{
	struct request *request = &p->requests[sequence];
	struct remote to = destination(p);
	struct error err;

	*request = (struct request){monotonic_time(), p->period, resends, OPEN};
	if (requester_send(p->requester, &to, echo_request(p, sequence), &err))
		return;
	p->totals.errors++;
	p->handlers->error(p->arg, sequence, NULL, err.text);
	lose(p, request);
}

static void on_error(pinger *p, struct request *request, const struct response *response)
{
	struct path_interface down;
	bool revoked = scmp_revocation(response->message, &down);

	p->totals.errors++;
	p->handlers->error(p->arg, response->sequence, response->from, scmp_str(response->message));
	if (revoked)
		path_finder_revoke(p->finder, down);
	if (request->state != OPEN)
		return;
	lose(p, request);
	if (revoked && request->period != p->period && request->resends < MAX_RESENDS &&
	    !path_finder_is_revoked(p->finder, selector_path(p->paths)))
		transmit(p, response->sequence, request->resends + 1);
}

static void count_round_trip(pinger *p, nanos round_trip)
{
	p->totals.min = p->totals.received++ ? MIN(p->totals.min, round_trip) : round_trip;
	p->totals.max = MAX(p->totals.max, round_trip);
	p->sum += round_trip;
	p->sum_of_squares += (double)round_trip * round_trip;
}

static enum reply_state classify(const pinger *p, const struct request *request)
{
	if (request->state == ANSWERED)
		return REPLY_DUPLICATE;
	if (request->state == LOST)
		return REPLY_LATE;
	return request->sent < p->newest_answered && !request->resends ? REPLY_OUT_OF_ORDER
	                                                               : REPLY_SUCCESS;
}

static void on_reply(pinger *p, struct request *request, const struct response *response)
{
	nanos round_trip = monotonic_time() - request->sent;
	enum reply_state state = classify(p, request);

	if (state == REPLY_DUPLICATE)
		p->totals.duplicates++;
	else
		count_round_trip(p, round_trip);
	request->state = ANSWERED;
	p->newest_answered = MAX(p->newest_answered, request->sent);
	p->handlers->reply(p->arg, response, round_trip, state);
}

/* The payload is random, so a reply to an earlier run on the same port does not count. */
static bool is_our_echo(const pinger *p, const struct response *response)
{
	return response->message->type == SCMP_ECHO_REPLY &&
	       bytes_equal(response->message->data, echo_request(p, 0).data);
}

static void on_response(void *arg, const struct response *response)
{
	pinger *p = arg;
	struct request *request = &p->requests[response->sequence];

	if (request->state == UNUSED)
		return;
	if (SCMP_IS_ERROR(response->message->type))
		on_error(p, request, response);
	else if (is_our_echo(p, response))
		on_reply(p, request, response);
	timer_set(p->timer, 0);
}

/* Returns when the next request will time out, or INT64_MAX if none is open. */
static nanos expire_requests(pinger *p, nanos now)
{
	for (; p->oldest_open < p->totals.sent; p->oldest_open++) {
		struct request *request = &p->requests[p->oldest_open % SEQUENCES];

		if (request->state != OPEN)
			continue;
		if (request->sent + p->options.timeout > now)
			return request->sent + p->options.timeout;
		lose(p, request);
	}
	return INT64_MAX;
}

static bool has_more_to_send(const pinger *p)
{
	return !p->options.count || p->options.deadline || p->totals.sent < p->options.count;
}

static bool is_finished(const pinger *p, nanos now)
{
	if (p->options.deadline)
		return now >= p->options.deadline ||
		       (p->options.count && p->totals.received >= p->options.count);
	return !has_more_to_send(p) && p->oldest_open == p->totals.sent;
}

static void advance(void *arg)
{
	pinger *p = arg;
	nanos now = monotonic_time();
	nanos wake = expire_requests(p, now);

	if (is_finished(p, now)) {
		p->handlers->finished(p->arg);
		return;
	}
	if (has_more_to_send(p) && now >= p->next_due) {
		transmit(p, p->totals.sent++, 0);
		p->next_due = MAX(p->next_due + p->options.interval, now);
		wake = now;
	}
	if (has_more_to_send(p))
		wake = MIN(wake, p->next_due);
	if (p->options.deadline)
		wake = MIN(wake, p->options.deadline);
	timer_set(p->timer, wake - now);
}

pinger *pinger_new(struct event_base *loop, const as_config *config, path_finder *finder,
                   selector *paths, const struct ping_options *options,
                   const struct ping_handlers *handlers, void *arg)
{
	pinger *p = g_new0(pinger, 1);

	p->options = *options;
	p->handlers = handlers;
	p->arg = arg;
	p->finder = finder;
	p->paths = paths;
	p->requester = requester_new(loop, config, on_response, p);
	p->payload = g_malloc(options->payload_size);
	FOR_EACH(byte, p->payload, options->payload_size)
		*byte = g_random_int();
	p->started = p->next_due = monotonic_time();
	p->timer = timer_new(loop, advance, p);
	timer_set(p->timer, 0);
	return p;
}

void pinger_free(pinger *p)
{
	if (!p)
		return;
	timer_free(p->timer);
	requester_free(p->requester);
	g_free(p->payload);
	g_free(p);
}

bool pinger_describe(pinger *p, struct scion_addr *source, size_t *size, struct error *err)
{
	struct remote to = destination(p);
	struct scmp request = echo_request(p, 0);
	const struct scion_addr *own = requester_source(p->requester, &to, err);

	if (!own)
		return false;
	*source = *own;
	*size = scmp_packet_size(own, &to, &request);
	return true;
}

struct ping_statistics pinger_statistics(const pinger *p)
{
	struct ping_statistics totals = p->totals;

	totals.elapsed = monotonic_time() - p->started;
	if (totals.received) {
		double mean = p->sum / totals.received;

		totals.mean = mean;
		totals.deviation = sqrt(fmax(p->sum_of_squares / totals.received - mean * mean, 0));
	}
	return totals;
}
