/*
 * One BFD session (RFC 5880) in asynchronous mode, as a state machine without I/O. It is plain
 * data, so that it can live in a file and outlast the process that runs it.
 */
#pragma once

#include "bfd_packet.h"
#include "config/router.h"

struct bfd_session {
	struct bfd_config config;
	uint8_t state; /* enum bfd_state */
	bool owes_final;
	uint32_t discriminator, remote_discriminator;
	nanos remote_receive;
	nanos detection_time; /* 0 while the peer is silent */
	nanos heard_at, changed_at;
	nanos expires_at;
	nanos send_after, send_by; /* a window, so that many sessions can share a wake-up */
	uint64_t sent, received, changes;
};

const char *bfd_state_name(enum bfd_state state);

void bfd_start(struct bfd_session *session, const struct bfd_config *config, uint32_t discriminator,
               nanos now);
/* After a time in which nobody listened: the peer gets a whole detection time to be heard. */
void bfd_resume(struct bfd_session *session, nanos now);
/* Sends at once, unless the session is up and the settings are the same. */
void bfd_configure(struct bfd_session *session, const struct bfd_config *config, nanos now);

/* False if the packet is to be discarded. */
bool bfd_receive(struct bfd_session *session, struct bytes wire, nanos now);
/* For a link that is known to be cut, without waiting for the detection time. */
void bfd_give_up(struct bfd_session *session, nanos now);
void bfd_expire(struct bfd_session *session, nanos now);
/* True, with the packet, if it is time for one. `jitter` is random, from 0 to 1. */
bool bfd_transmit(struct bfd_session *session, struct bfd_packet *packet, double jitter, nanos now);
/* When bfd_expire() and bfd_transmit() are to be called at the latest. */
nanos bfd_deadline(const struct bfd_session *session);
