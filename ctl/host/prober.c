#include "host/prober.h"

#include "host/requester.h"

/* Half the sequence numbers, so that a free one is always near. */
#define MAX_PROBES 32768

struct prober {
	struct event_base *loop;
	path_finder *finder;
	requester *requester;
	GHashTable *probes; /* by number, whose low 16 bits are the sequence number */
	uint16_t next_sequence;
	unsigned next_unsent;
};

struct probe {
	prober *prober;
	unsigned number;
	full_path *path;
	nanos sent;
	struct timer *timer;
	struct probe_result result;
	probe_callback *done;
	void *arg;
};

const char *probe_outcome_name(enum probe_outcome outcome)
{
	static const char *const names[] = {
#define X(id, name) name,
		PROBE_OUTCOMES(X)
#undef X
	};

	return names[outcome];
}

static void probe_free(void *arg)
{
	struct probe *probe = arg;

	timer_free(probe->timer);
	full_path_unref(probe->path);
	g_free(probe);
}

static void conclude(void *arg)
{
	struct probe *probe = arg;

	probe->done(probe->arg, &probe->result);
	g_hash_table_remove(probe->prober->probes, &probe->number);
}

static void on_response(void *arg, const struct response *response)
{
	prober *p = arg;
	struct probe *probe = g_hash_table_lookup(p->probes, &(unsigned){response->sequence});
	const struct scmp *message = response->message;
	struct path_interface down;

	if (!probe || message->type == SCMP_ECHO_REPLY)
		return;
	if (scmp_revocation(message, &down) && full_path_crosses(probe->path, down))
		path_finder_revoke(p->finder, down);
	if (SCMP_IS_ERROR(message->type))
		error_set(&probe->result.why, "%s", scmp_str(message));
	probe->result.outcome = SCMP_IS_ERROR(message->type) ? PROBE_REFUSED : PROBE_ALIVE;
	probe->result.round_trip = monotonic_time() - probe->sent;
	probe->result.from = *response->from;
	probe->result.message = *message;
	probe->result.message.data = (struct bytes){0};
	conclude(probe);
}

/* A number beyond 16 bits marks a probe for which there is no room. */
static unsigned choose_number(prober *p)
{
	unsigned number;

	if (g_hash_table_size(p->probes) >= MAX_PROBES)
		return 1U << 31 | p->next_unsent++;
	do
		number = p->next_sequence++;
	while (g_hash_table_contains(p->probes, &number));
	return number;
}

static bool send_probe(struct probe *probe, const struct remote *to, struct error *err)
{
	requester *r = probe->prober->requester;
	const struct scion_addr *source = requester_source(r, to, err);

	if (!source)
		return false;
	if (probe->number > UINT16_MAX)
		return fail(err, "too many probes at once");
	host_to_ip(&source->host, &probe->result.local);
	probe->sent = monotonic_time();
	return requester_send(
		r, to, (struct scmp){SCMP_TRACEROUTE_REQUEST, .sequence = probe->number}, err);
}

void probe_interface(prober *p, const full_path *path, size_t index, struct host host,
                     nanos timeout, probe_callback *done, void *arg)
{
	struct probe *probe = g_new(struct probe, 1);
	struct remote to = full_path_remote(path, host, 0);

	*probe = (struct probe){p, choose_number(p), full_path_ref(path), .done = done, .arg = arg};
	probe->timer = timer_new(p->loop, conclude, probe);
	g_hash_table_insert(p->probes, &probe->number, probe);
	full_path_alert(path, index, &to.path);

	bool sent = send_probe(probe, &to, &probe->result.why);
	probe->result.outcome = sent ? PROBE_TIMEOUT : PROBE_UNSENT;
	timer_set(probe->timer, sent ? timeout : 0);
}

void probe_path(prober *p, const full_path *path, nanos timeout, probe_callback *done, void *arg)
{
	probe_interface(p, path, path->interface_count - 1, host_from_service(SERVICE_NONE),
	                timeout, done, arg);
}

prober *prober_new(struct event_base *loop, const as_config *config, path_finder *finder)
{
	prober *p = g_new(prober, 1);

	*p = (prober){loop, finder, requester_new(loop, config, on_response, p),
	              g_hash_table_new_full(g_int_hash, g_int_equal, NULL, probe_free),
	              g_random_int()};
	return p;
}

void prober_free(prober *p)
{
	if (!p)
		return;
	g_hash_table_unref(p->probes);
	requester_free(p->requester);
	g_free(p);
}
