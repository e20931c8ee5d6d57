/*
 * The thread has sockets of its own and shares nothing with forwarding, so no amount of data delays
 * it. It always reads before it lets a session expire: if it was kept from running, the peer's
 * packets are waiting, or XDP has answered them in its place, and the link is not at fault.
 */
#include "router/liveness.h"

#include "scion/packet.h"
#include "util/log.h"
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define TRAFFIC_CLASS 0xb8
#define FLOW_ID 0xdead
/* Of the one-hop path, in case the neighbour's clock is behind. */
#define BACKDATING (10 * SECOND)
#define MAX_PACKET_LEN 256
/* Packets that are not yet due join a round up to this many, since a long burst overruns rings. */
#define EARLY_PER_ROUND 32
#define READS_PER_TURN 16
#define BINDINGS_PER_TURN 64

struct liveness {
	pthread_t thread;
	GMutex lock;
	bool running;
	int poller, wake_thread, wake_loop;
	struct event *woken;
	void (*changed)(void *arg);
	void *arg;

	struct wiring *wiring;
	struct hop_cipher *cipher;
	nanos due_at;
	unsigned sent_in_round;
};

static void send_packet(struct liveness *liveness, const struct link *link,
                        const struct bfd_packet *bfd)
{
	const struct link_spec *spec = link->spec;
	isd_as ia = liveness->wiring->as->ia;
	uint8_t wire[MAX_PACKET_LEN];
	struct scion_packet packet = {
		.traffic_class = TRAFFIC_CLASS,
		.flow_id = FLOW_ID,
		.dst = scion_addr_of(spec->interface ? spec->interface->neighbour : ia,
	                             &spec->remote),
		.src = scion_addr_of(ia, &spec->local),
		.protocol = PROTOCOL_BFD,
		.payload = {(const uint8_t *)bfd, sizeof(*bfd)},
	};

	if (spec->interface)
		path_one_hop(&packet.path, liveness->cipher, spec->interface->id, 0,
		             wall_time() - BACKDATING);
	binding_send(link->binding, QUEUE_BFD, &spec->remote,
	             (struct bytes){wire, packet_encode(&packet, wire, sizeof(wire))});
}

/* Early enough for XDP to answer the peer's next packet before it gives up on us. */
static nanos overdue_at(const struct bfd_session *session)
{
	return session->send_by + MIN(session->config.transmit / 4, INT64_MAX - session->send_by);
}

static void publish(struct liveness *liveness, const struct link *link)
{
	uint8_t down = link->session && link->session->state != BFD_UP;

	if (!link->down)
		return;
	__atomic_store_n(link->attended_until,
	                 link->session && !down ? overdue_at(link->session) : 0, __ATOMIC_RELAXED);
	if (__atomic_exchange_n(link->down, down, __ATOMIC_RELAXED) != down)
		eventfd_write(liveness->wake_loop, 1);
}

static void attend(struct liveness *liveness, const struct link *link, nanos now)
{
	struct bfd_packet packet;
	bool sending =
		(now >= link->session->send_by || liveness->sent_in_round < EARLY_PER_ROUND) &&
		bfd_transmit(link->session, &packet, g_random_double(), now);

	publish(liveness, link);
	if (sending)
		send_packet(liveness, link, &packet);
	liveness->sent_in_round += sending;
	liveness->due_at = MIN(liveness->due_at, bfd_deadline(link->session));
}

static void attend_all(struct liveness *liveness, nanos now)
{
	liveness->due_at = now + HOUR;
	liveness->sent_in_round = 0;
	FOR_EACH(link, liveness->wiring->links, liveness->wiring->count) {
		if (!link->session)
			continue;
		if (now > overdue_at(link->session))
			bfd_resume(link->session, now);
		bfd_expire(link->session, now);
		attend(liveness, link, now);
	}
}

static enum reason receive(struct liveness *liveness, struct link *link, struct bytes datagram)
{
	struct scion_packet packet;
	nanos now = monotonic_time();

	if (!packet_decode_quote(datagram, &packet))
		return REASON_MALFORMED_HEADER;
	link_note_claims(link, datagram);
	if (!link->session)
		link->tally->stray_bfd_at = now;
	if (!link->session || !bfd_receive(link->session, packet.payload, now))
		return REASON_BFD;
	attend(liveness, link, now);
	return REASON_NONE;
}

static void count_refusal(struct link *link, enum reason refusal)
{
	if (refusal)
		link->tally->dropped[refusal]++;
}

static bool read_one(struct liveness *liveness, const struct binding *binding)
{
	uint8_t wire[MAX_PACKET_LEN];
	struct postmark postmark;
	struct msghdr header;
	enum reason refusal;

	postmark_prepare(&postmark, &header, wire, sizeof(wire));

	ssize_t len = recvmsg(binding->fds[QUEUE_BFD], &header, 0);

	if (len < 0)
		return false;

	struct endpoint source = endpoint_from_sockaddr(&postmark.source);
	struct link *link = wiring_arrival(liveness->wiring, binding, &source,
	                                   postmark_device(&header), &refusal);

	if (link)
		count_refusal(link, refusal ?: receive(liveness, link, (struct bytes){wire, len}));
	return true;
}

/* Events are fetched again with the lock held, because a binding may have gone during the wait. */
static size_t read_bindings(struct liveness *liveness)
{
	struct epoll_event ready[BINDINGS_PER_TURN];
	int count = epoll_wait(liveness->poller, ready, BINDINGS_PER_TURN, 0);
	size_t packets = 0;

	for (int i = 0; i < count; i++) {
		if (!ready[i].data.ptr)
			eventfd_read(liveness->wake_thread, &(eventfd_t){0});
		for (int n = 0; ready[i].data.ptr && n < READS_PER_TURN; n++, packets++)
			if (!read_one(liveness, ready[i].data.ptr))
				break;
	}
	return packets;
}

/* Many links may share a socket, so a turn at each is not enough. Only a flood meets the bound. */
static void catch_up(struct liveness *liveness)
{
	size_t bound = liveness->wiring ? READS_PER_TURN * liveness->wiring->count : 0;
	size_t total = 0, packets;

	do
		total += packets = read_bindings(liveness);
	while (packets && total < bound);
}

static void *run(void *arg)
{
	struct liveness *liveness = arg;

	g_mutex_lock(&liveness->lock);
	while (liveness->running) {
		nanos now = monotonic_time();

		catch_up(liveness);
		if (liveness->wiring && now >= liveness->due_at)
			attend_all(liveness, now);

		nanos left = MAX(0, liveness->due_at - monotonic_time());
		int wait = (int)((left + MILLISECOND - 1) / MILLISECOND);

		g_mutex_unlock(&liveness->lock);
		epoll_wait(liveness->poller, &(struct epoll_event){0}, 1, wait);
		g_mutex_lock(&liveness->lock);
	}
	g_mutex_unlock(&liveness->lock);
	return NULL;
}

static void woken(int fd, short events, void *arg)
{
	struct liveness *liveness = arg;

	eventfd_read(fd, &(eventfd_t){0});
	liveness->changed(liveness->arg);
}

static bool poll_for(struct liveness *liveness, int fd, struct binding *binding)
{
	return epoll_ctl(liveness->poller, EPOLL_CTL_ADD, fd,
	                 &(struct epoll_event){EPOLLIN, {.ptr = binding}}) == 0;
}

static void release(struct liveness *liveness)
{
	g_clear_pointer(&liveness->woken, event_free);
	g_clear_pointer(&liveness->cipher, hop_cipher_free);
	close_fd(&liveness->poller);
	close_fd(&liveness->wake_thread);
	close_fd(&liveness->wake_loop);
	g_mutex_clear(&liveness->lock);
	g_free(liveness);
}

struct liveness *liveness_new(struct event_base *loop, void (*changed)(void *arg), void *arg,
                              struct error *err)
{
	struct liveness *liveness = g_new(struct liveness, 1);

	*liveness = (struct liveness){
		.running = true,
		.poller = epoll_create1(EPOLL_CLOEXEC),
		.wake_thread = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
		.wake_loop = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
		.changed = changed,
		.arg = arg,
		.due_at = monotonic_time() + HOUR,
	};
	g_mutex_init(&liveness->lock);
	if (liveness->wake_loop < 0 || !poll_for(liveness, liveness->wake_thread, NULL) ||
	    (errno = pthread_create(&liveness->thread, NULL, run, liveness))) {
		error_set_errno(err, "cannot start the BFD thread");
		release(liveness);
		return NULL;
	}
	liveness->woken =
		event_new(loop, liveness->wake_loop, EV_READ | EV_PERSIST, woken, liveness);
	event_add(liveness->woken, NULL);
	return liveness;
}

void liveness_pause(struct liveness *liveness)
{
	g_mutex_lock(&liveness->lock);
}

void liveness_continue(struct liveness *liveness)
{
	g_mutex_unlock(&liveness->lock);
	eventfd_write(liveness->wake_thread, 1);
}

void liveness_free(struct liveness *liveness)
{
	liveness_pause(liveness);
	liveness->running = false;
	liveness_continue(liveness);
	pthread_join(liveness->thread, NULL);
	release(liveness);
}

static void take_up(const struct link *link, bool inherited, nanos now)
{
	if (!link->session->discriminator)
		bfd_start(link->session, link_bfd(link->spec), g_random_int() | 1, now);
	else
		bfd_configure(link->session, link_bfd(link->spec), now);
	if (inherited)
		bfd_resume(link->session, now);
	if (link->dark)
		bfd_give_up(link->session, now);
}

void liveness_resume(struct liveness *liveness, struct wiring *wiring)
{
	nanos now = monotonic_time();

	liveness->due_at = now;
	g_clear_pointer(&liveness->cipher, hop_cipher_free);
	liveness->cipher = hop_cipher_new(&wiring->signing_key);
	FOR_EACH(link, wiring->links, wiring->count) {
		if (link->session)
			take_up(link, !liveness->wiring, now);
		publish(liveness, link);
	}
	liveness->wiring = wiring;
	liveness_continue(liveness);
}

void liveness_watch(struct liveness *liveness, struct binding *binding)
{
	if (!poll_for(liveness, binding->fds[QUEUE_BFD], binding))
		log_error("cannot wait for BFD on %s: %s", endpoint_str(&binding->local),
		          g_strerror(errno));
}

void liveness_unwatch(struct liveness *liveness, struct binding *binding)
{
	epoll_ctl(liveness->poller, EPOLL_CTL_DEL, binding->fds[QUEUE_BFD], NULL);
}

void liveness_receive(struct liveness *liveness, struct link *link, struct bytes datagram)
{
	liveness_pause(liveness);
	count_refusal(link, receive(liveness, link, datagram));
	liveness_continue(liveness);
}
