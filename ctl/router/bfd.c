/*
 * The session keeps to what the reference router accepts: it never polls, never sends AdminDown
 * and does not compare Your Discriminator, because the link alone selects the session. A change of
 * state is sent at once, so two such sessions are up after a round trip and a half.
 */
#include "router/bfd.h"

#include <arpa/inet.h>

#define VERSION 1
#define SLOW_TRANSMIT SECOND
#define NEVER INT64_MAX

const char *bfd_state_name(enum bfd_state state)
{
	return state == BFD_UP ? "up" : state == BFD_INIT ? "init" : "down";
}

static void send_now(struct bfd_session *session, nanos now)
{
	session->send_after = session->send_by = now;
}

static void enter(struct bfd_session *session, enum bfd_state state, nanos now)
{
	if (session->state == state)
		return;
	session->state = state;
	session->changed_at = now;
	session->changes++;
	send_now(session, now);
}

void bfd_start(struct bfd_session *session, const struct bfd_config *config, uint32_t discriminator,
               nanos now)
{
	*session = (struct bfd_session){
		.state = BFD_DOWN,
		.discriminator = discriminator,
		.remote_receive = MICROSECOND,
		.changed_at = now,
		.expires_at = NEVER,
	};
	bfd_configure(session, config, now);
}

void bfd_resume(struct bfd_session *session, nanos now)
{
	session->expires_at = session->detection_time ? now + session->detection_time : NEVER;
}

void bfd_configure(struct bfd_session *session, const struct bfd_config *config, nanos now)
{
	const struct bfd_config *old = &session->config;

	if (session->state != BFD_UP || old->multiplier != config->multiplier ||
	    old->transmit != config->transmit || old->receive != config->receive)
		send_now(session, now);
	session->config = *config;
}

static enum bfd_state state_of(const struct bfd_packet *packet)
{
	return packet->state_flags >> BFD_STATE_SHIFT;
}

static bool is_acceptable(const struct bfd_packet *packet, size_t len)
{
	if (len < sizeof(*packet) || packet->len < sizeof(*packet) || packet->len > len)
		return false;
	return packet->version_diagnostic >> 5 == VERSION && packet->multiplier != 0 &&
	       !(packet->state_flags & (BFD_MULTIPOINT | BFD_DEMAND | BFD_AUTHENTICATED)) &&
	       packet->my_discriminator != 0 &&
	       (packet->your_discriminator != 0 || state_of(packet) <= BFD_DOWN);
}

static enum bfd_state next_state(enum bfd_state ours, enum bfd_state theirs)
{
	switch (theirs) {
	case BFD_DOWN:
		return ours == BFD_UP ? BFD_DOWN : BFD_INIT;
	case BFD_INIT:
		return BFD_UP;
	case BFD_UP:
		return ours == BFD_DOWN ? BFD_DOWN : BFD_UP;
	default:
		return BFD_DOWN;
	}
}

bool bfd_receive(struct bfd_session *session, struct bytes wire, nanos now)
{
	const struct bfd_packet *packet = (const void *)wire.data;

	if (!is_acceptable(packet, wire.len))
		return false;

	nanos remote_receive = ntohl(packet->receive) * MICROSECOND;
	nanos interval = MAX(session->config.receive, ntohl(packet->transmit) * MICROSECOND);
	bool misled = session->state == BFD_DOWN && state_of(packet) == BFD_UP;

	session->owes_final |= packet->state_flags & BFD_POLL;
	if (misled || session->owes_final || remote_receive != session->remote_receive)
		send_now(session, now);
	session->remote_receive = remote_receive;
	session->remote_discriminator = ntohl(packet->my_discriminator);
	session->detection_time = packet->multiplier * interval;
	session->expires_at = now + session->detection_time;
	session->heard_at = now;
	session->received++;
	enter(session, next_state(session->state, state_of(packet)), now);
	return true;
}

void bfd_give_up(struct bfd_session *session, nanos now)
{
	session->expires_at = NEVER;
	session->detection_time = 0;
	session->remote_discriminator = 0;
	session->remote_receive = MICROSECOND;
	enter(session, BFD_DOWN, now);
}

void bfd_expire(struct bfd_session *session, nanos now)
{
	if (now >= session->expires_at)
		bfd_give_up(session, now);
}

static nanos transmit_interval(const struct bfd_session *session)
{
	return MAX(session->config.transmit, session->state == BFD_DOWN ? SLOW_TRANSMIT : 0);
}

/* Section 6.8.7: from 75 % of the interval, and up to 90 % if one late packet would be fatal. */
static void schedule(struct bfd_session *session, double jitter, nanos now)
{
	nanos interval = MAX(transmit_interval(session), session->remote_receive);
	double latest = (session->config.multiplier == 1 ? 0.8 : 0.9) + 0.1 * jitter;

	session->send_after = now + interval * 3 / 4;
	session->send_by = now + (nanos)((double)interval * latest);
	if (session->remote_receive == 0)
		session->send_after = session->send_by = NEVER;
}

bool bfd_transmit(struct bfd_session *session, struct bfd_packet *packet, double jitter, nanos now)
{
	if (now < session->send_after)
		return false;
	*packet = (struct bfd_packet){
		.version_diagnostic = VERSION << 5,
		.state_flags =
			session->state << BFD_STATE_SHIFT | (session->owes_final ? BFD_FINAL : 0),
		.multiplier = session->config.multiplier,
		.len = sizeof(*packet),
		.my_discriminator = htonl(session->discriminator),
		.your_discriminator = htonl(session->remote_discriminator),
		.transmit = htonl(transmit_interval(session) / MICROSECOND),
		.receive = htonl(session->config.receive / MICROSECOND),
	};
	session->owes_final = false;
	session->sent++;
	schedule(session, jitter, now);
	return true;
}

nanos bfd_deadline(const struct bfd_session *session)
{
	return MIN(session->send_by, session->expires_at);
}
