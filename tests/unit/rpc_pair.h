/*
 * Two RPC nodes on loopback. Their SCION packets pass through a relay, which stands in for the
 * routers and can lose packets. The server answers rpc_trc with as many bytes as the request's base
 * number, and refuses with the status in its serial number.
 */
#pragma once

#include "rpc/methods.h"

#define CLIENT_IA IA(1, 0x110)
#define SERVER_IA IA(1, 0x111)
#define SERVER_INTERFACE 41
#define PATIENT (20 * SECOND)

enum stack {
	STACK_TCP,
	STACK_HTTP3,
	STACK_TUNNEL
};

struct pair {
	enum stack stack;
	struct event_base *loop;
	rpc *client, *server;
	struct endpoint address; /* the server's */
	struct remote remote;    /* the same, through the relay */

	int relay;
	struct event *relay_readable;
	unsigned relayed, lost, loss_percent;
	bool deaf_to_server;
	size_t longest;
	GRand *random;

	bool holding; /* requests, instead of answering them */
	GQueue held;
	unsigned served;
	uint16_t interface; /* of the last request */
};

struct outcome {
	bool done;
	enum rpc_status status;
	struct error error;
	size_t len;
	uint64_t connection;
	struct remote peer;
};

/* A test whose state is a pair. */
#define ON(test, stack) {#test " " #stack, test, stack, pair_tear_down}
int over_tcp(void **state);
int over_http3(void **state);
int over_tunnel(void **state);
int pair_tear_down(void **state);

/* On loopback, for sockets of that type. */
struct endpoint free_port(int type);

rpc *pair_new_client(struct pair *pair, isd_as ia);
void pair_start_server(struct pair *pair);
void pair_stop_server(struct pair *pair);
/* Makes the target a service address at the end of a one-hop path. */
void pair_aim_at_neighbour(struct pair *pair, uint16_t egress, nanos timestamp);
struct rpc_target pair_target(struct pair *pair);
void pair_answer_held(struct pair *pair);

void outcome_record(void *outcome, const struct rpc_result *result);
struct rpc_call *pair_start_call(struct pair *pair, size_t reply_len, nanos timeout,
                                 struct outcome *outcome);
struct outcome pair_call(struct pair *pair, size_t reply_len);

#define LONGEST_TURN (2 * MILLISECOND) /* of sleep */
void pair_turn(struct pair *pair, nanos deadline);
#define RUN_UNTIL(pair, condition)                                            \
	for (nanos deadline_ = monotonic_time() + 2 * PATIENT; !(condition);) \
	pair_turn(pair, deadline_)
