/*
 * What gateways send each other. A stream is a run of IP packets back to back, cut into numbered
 * frames wherever one is full; only a packet's fixed header is never cut.
 */
#pragma once

#include "util/base.h"
#include "wire.h"

struct frame_header {
	uint8_t version, session;
	__be16 index;  /* where after this header the first packet starts, or NO_PACKET_STARTS */
	__be32 stream; /* the low 20 bits */
	__be64 sequence;
} __attribute__((packed));

#define NO_PACKET_STARTS 0xffff
#define STREAM_MASK 0xfffff

/* Identifier, label, and whether it is frames that are counted and not IP packets. */
#define DISCARDS(X)                             \
	X(NO_ROUTE, "no_route", false)          \
	X(NO_PATH, "no_path", false)            \
	X(LOOP, "routing_loop", false)          \
	X(INVALID_PACKET, "invalid", false)     \
	X(SOURCE, "source_not_accepted", false) \
	X(DEVICE, "device_refused", false)      \
	X(INCOMPLETE, "incomplete", false)      \
	X(UNKNOWN_AS, "unknown_as", true)       \
	X(INVALID_FRAME, "invalid", true)       \
	X(TOO_OLD, "too_old", true)             \
	X(UNSENT, "unsent", true)

enum discard {
#define X(id, label, of_frames) DISCARD_##id,
	DISCARDS(X)
#undef X
	DISCARD_REASONS
};

/* In one direction. */
struct traffic {
	uint64_t packets, packet_bytes, frames, frame_bytes;
};
