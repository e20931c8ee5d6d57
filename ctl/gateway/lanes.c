/*
 * Which paths a session probes, and which of those it uses. A probe goes to the remote gateway
 * itself, so one reply vouches for the path, in both directions, and for the gateway; and unlike a
 * traceroute it never leaves the routers' fast path.
 */
#include "gateway/choice.h"
#include "gateway/state.h"
#include "util/log.h"

#define PROBES_MISSED 3
/* For this long after it failed, a path is used only for want of others. */
#define PROBATION (10 * SECOND)
#define LATENCY_NOISE (2 * MILLISECOND)
#define REPORTED_MTU_LIFETIME (10 * MINUTE)
#define MIN_REPORTED_MTU 576

static const struct gateway_paths *wishes(const struct session *session)
{
	return &session->remote->config->paths;
}

static nanos failed_at(const struct session *session, const full_path *path, nanos now)
{
	const nanos *time = g_hash_table_lookup(session->failures, &path->fingerprint);

	return time && now - *time < PROBATION ? *time : 0;
}

static bool is_too_slow(const struct session *session, nanos latency)
{
	return wishes(session)->max_latency && latency > wishes(session)->max_latency;
}

/* A path in use has the edge, so that flows do not move for a trifle. */
static int64_t cost_of(const struct session *session, const full_path *path, nanos latency,
                       bool in_use)
{
	if (wishes(session)->prefer == PREFER_HOPS)
		return (int64_t)path->interface_count - in_use;
	return in_use ? latency - latency / 5 - LATENCY_NOISE : latency;
}

static void note_state(struct session *session, bool up)
{
	if (up != session->up)
		log_info("gateway %s,%s is %s", ia_str(session->remote->ia),
		         endpoint_str(&session->addresses.control), up ? "up" : "down");
	if (up && !session->up && session->fetch.failures > 0)
		errand_forgive(&session->fetch);
	session->up = up;
}

static void use_lanes(struct session *session, const struct path_option *chosen, size_t count)
{
	bool changed = count != session->in_use_count;

	FOR_EACH(option, chosen, count)
		changed |= !((struct lane *)option->owner)->in_use;
	FOR_EACH(lane, session->lanes, session->lane_count)
		(*lane)->in_use = false;
	for (size_t i = 0; i < count; i++) {
		session->in_use[i] = chosen[i].owner;
		session->in_use[i]->in_use = true;
	}
	session->in_use_count = count;
	session->remote->path_changes += changed;
}

static void choose_in_use(struct session *session, nanos now)
{
	struct path_option options[MAX_LANES];
	size_t count = 0;
	bool any_alive = false;

	FOR_EACH(each, session->lanes, session->lane_count) {
		struct lane *lane = *each;
		nanos latency = MAX(lane->announced, lane->round_trip / 2);

		any_alive |= lane->alive;
		if (lane->alive && !is_too_slow(session, latency))
			options[count++] = (struct path_option){
				lane->path, failed_at(session, lane->path, now) != 0,
				cost_of(session, lane->path, latency, lane->in_use), lane};
	}
	/* With nothing better to do, trust that only the probes were lost. */
	if (any_alive)
		use_lanes(session, options,
		          choose_disjoint(options, count, wishes(session)->count));
	note_state(session, count > 0);
}

static bool may_enter_by(const struct session *session, uint16_t interface)
{
	FOR_EACH(allowed, (const uint64_t *)session->interfaces->data, session->interfaces->len)
		if (*allowed == interface)
			return true;
	return session->interfaces->len == 0;
}

static bool is_eligible(const struct session *session, const struct known_path *known, nanos wall)
{
	const full_path *path = known->path;

	return path->expiry > wall && stream_fits(&path->raw, path->mtu) &&
	       !is_too_slow(session, known->announced) &&
	       may_enter_by(session, path->interfaces[path->interface_count - 1].id) &&
	       path_policy_allows(session->remote->policy, path->interfaces, path->interface_count);
}

static struct lane **lane_over(struct session *session, const full_path *path)
{
	FOR_EACH(lane, session->lanes, session->lane_count)
		if (*lane && fingerprint_equal(&(*lane)->path->fingerprint, &path->fingerprint))
			return lane;
	return NULL;
}

static void send_probe(struct session *session, struct lane *lane, nanos now)
{
	if (lane->unanswered++ == 0)
		lane->asked_since = now;
	session->remote->probes++;
	probe_lane(session, lane, now);
}

/* Takes the path's lane out of the session, or makes one, and gives it the latest hop fields. */
static struct lane *take_lane(struct session *session, const struct known_path *known, nanos now)
{
	struct remote_as *remote = session->remote;
	const struct endpoint *data = &session->addresses.data;
	struct lane **old = lane_over(session, known->path);
	struct lane *lane = old ? g_steal_pointer(old) : g_new0(struct lane, 1);
	struct scion_addr from =
		scion_addr_of(remote->gateway->as->ia, &remote->gateway->bound.data);
	struct remote to = full_path_remote(known->path, host_from_ip(&data->ip), data->port);

	if (!old)
		lane->stream = (struct stream){remote->gateway->next_stream++ & STREAM_MASK,
		                               .sent = &remote->sent};
	g_clear_pointer(&lane->path, full_path_unref);
	lane->path = full_path_ref(known->path);
	lane->session = session;
	lane->announced = known->announced;
	stream_aim(&lane->stream, &from, &to,
	           now < lane->reported_until ? MIN(lane->reported_mtu, lane->path->mtu)
	                                      : lane->path->mtu);
	if (!old)
		send_probe(session, lane, now);
	return lane;
}

void lanes_clear(struct session *session)
{
	FOR_EACH(lane, session->lanes, session->lane_count) {
		if (*lane)
			full_path_unref((*lane)->path);
		g_free(*lane);
	}
	session->lane_count = session->in_use_count = 0;
}

static size_t list_options(const struct session *session, struct path_option *options, nanos now)
{
	const GArray *paths = session->remote->paths;
	nanos wall = wall_time();
	size_t count = 0;

	FOR_EACH(known, (struct known_path *)paths->data, paths->len)
		if (is_eligible(session, known, wall))
			options[count++] = (struct path_option){
				known->path, failed_at(session, known->path, now),
				cost_of(session, known->path, known->announced, false), known};
	return count;
}

static int is_forgiven(void *fingerprint, void *time, void *now)
{
	return *(nanos *)now - *(nanos *)time >= PROBATION;
}

void lanes_renew(struct session *session, nanos now)
{
	g_autofree struct path_option *options =
		g_new(struct path_option, session->remote->paths->len);
	size_t count = list_options(session, options, now), kept = 0;
	size_t wanted = choose_disjoint(options, count, wishes(session)->count + SPARE_LANES);
	struct lane *lanes[MAX_LANES];

	for (size_t i = 0; i < count; i++) {
		struct lane **old = lane_over(session, options[i].path);

		if (i < wanted || (old && (*old)->in_use))
			lanes[kept++] = take_lane(session, options[i].owner, now);
	}
	lanes_clear(session);
	FOR_EACH(lane, lanes, kept) {
		session->lanes[session->lane_count++] = *lane;
		if ((*lane)->in_use)
			session->in_use[session->in_use_count++] = *lane;
	}
	g_hash_table_foreach_remove(session->failures, is_forgiven, &now);
	choose_in_use(session, now);
}

static void mark_dead(struct session *session, struct lane *lane, nanos now)
{
	const struct fingerprint *fingerprint = &lane->path->fingerprint;

	lane->alive = false;
	lane->unanswered = 0;
	g_hash_table_insert(session->failures, g_memdup2(fingerprint, sizeof(*fingerprint)),
	                    g_memdup2(&now, sizeof(now)));
}

/* Until a lane has been measured, its replies may take as long as they would around the world. */
static bool is_silent(const struct session *session, const struct lane *lane, nanos now)
{
	nanos interval = session->remote->gateway->config->probe_interval;
	nanos patience = lane->round_trip ? 2 * lane->round_trip + 2 * interval : SECOND;

	return lane->unanswered >= PROBES_MISSED && now - lane->asked_since > patience;
}

void lanes_probe(struct session *session, nanos now)
{
	bool deaths = false;

	FOR_EACH(lane, session->lanes, session->lane_count) {
		if (is_silent(session, *lane, now)) {
			mark_dead(session, *lane, now);
			deaths = true;
		}
		send_probe(session, *lane, now);
	}
	if (deaths)
		lanes_renew(session, now);
	else
		choose_in_use(session, now);
}

struct lane *lane_find(const struct remote_as *remote, uint64_t stream)
{
	if (!remote)
		return NULL;
	FOR_EACH_SESSION(session, remote)
		FOR_EACH(lane, (*session)->lanes, (*session)->lane_count)
			if ((*lane)->stream.id == stream)
				return *lane;
	return NULL;
}

void lane_note_reply(struct lane *lane, nanos round_trip, nanos now)
{
	struct session *session = lane->session;
	bool revived = !lane->alive;

	lane->round_trip = lane->round_trip ? (7 * lane->round_trip + round_trip) / 8 : round_trip;
	lane->alive = true;
	lane->unanswered = 0;
	session->remote->probe_replies++;
	if (revived)
		choose_in_use(session, now);
}

/* A lane that was never alive waits for its probes to go unanswered, which paces the search. */
void lane_note_failure(struct lane *lane, nanos now)
{
	if (!lane->alive)
		return;
	mark_dead(lane->session, lane, now);
	lanes_renew(lane->session, now);
}

void lane_note_mtu(struct lane *lane, uint16_t mtu, nanos now)
{
	if (mtu >= lane->stream.mtu || mtu < MIN_REPORTED_MTU ||
	    !stream_fits(&lane->path->raw, mtu))
		return;
	log_info("a path to %s announces an MTU of %u, but carries only %u",
	         ia_str(lane->session->remote->ia), lane->path->mtu, mtu);
	lane->stream.mtu = lane->reported_mtu = mtu;
	lane->reported_until = now + REPORTED_MTU_LIFETIME;
}
