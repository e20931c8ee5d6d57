/*
 * One ISD with real keys, whose ASes each run a lookup on loopback. There are no routers: an AS's
 * router for a parent has the address of that parent's control service. No beaconing runs either,
 * so a test decides which segments exist and when.
 *
 *	CORE_A --1,2--> LEAF <--3-- CORE_B
 *	CORE_A --4--> OTHER_LEAF
 *	CORE_A --5-- CORE_B
 *
 * Both ends of a link have the same interface ID.
 */
#pragma once

#include "lookup/state.h"

enum member {
	CORE_A,
	CORE_B,
	LEAF,
	OTHER_LEAF,
	CORE_A_TWIN, /* a second control service of CORE_A */
	MEMBERS
};

struct bench_as {
	isd_as ia;
	char *directory;
	as_config *config;
	const struct entry *entry;
	trust_store *trust;
	rpc *node;
	trust_fetcher *fetcher;
	verifier *verifier;
	struct store *store;
	struct lookup *lookup;
};

struct bench {
	struct event_base *loop;
	char *directory;
	struct bench_as services[MEMBERS];
};

#define ON_BENCH(test) cmocka_unit_test_setup_teardown(test, bench_set_up, bench_tear_down)
int bench_set_up(void **state);
int bench_tear_down(void **state);

void bench_start(struct bench *bench, enum member member);
void bench_stop(struct bench *bench, enum member member);

/* The terminated segment across one link, originated `age` ago. Its hops live for an hour. */
const segment *bench_segment(struct bench *bench, enum member from, uint16_t interface, nanos age);

void bench_turn(struct bench *bench, nanos deadline);
#define BENCH_UNTIL(bench, condition)                          \
	do {                                                   \
		nanos until_ = monotonic_time() + 30 * SECOND; \
		while (!(condition))                           \
			bench_turn(bench, until_);             \
	} while (0)
