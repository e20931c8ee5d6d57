/*
 * Asks the routers on a path for a sign of life, by SCMP traceroute. Asking the last one tells
 * whether the whole path works, and needs no host at its end.
 */
#pragma once

#include "host/finder.h"

/* The names are the reference's. */
#define PROBE_OUTCOMES(X)     \
	X(UNSENT, "unknown")  \
	X(ALIVE, "alive")     \
	X(TIMEOUT, "timeout") \
	X(REFUSED, "scmp") /* with an SCMP error */

enum probe_outcome {
#define X(id, name) PROBE_##id,
	PROBE_OUTCOMES(X)
#undef X
};

const char *probe_outcome_name(enum probe_outcome outcome);

struct probe_result {
	enum probe_outcome outcome;
	struct ip local;  /* the probe's source, if there was a way to the router */
	struct error why; /* if unsent or refused */
	/* The rest if alive or refused. */
	nanos round_trip;
	struct scion_addr from;
	struct scmp message; /* without its data */
};

/* It may start probes, but not free the prober. */
typedef void probe_callback(void *arg, const struct probe_result *result);

typedef struct prober prober;

/* Tells `finder`, which it borrows, of each interface that is reported down. */
prober *prober_new(struct event_base *loop, const as_config *config, path_finder *finder);
/* Probes under way end without their callbacks. */
void prober_free(prober *p);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(prober, prober_free)

/*
 * Asks the router that owns path->interfaces[index], with a packet addressed to `host`. `done` runs
 * exactly once and never from within this function.
 */
void probe_interface(prober *p, const full_path *path, size_t index, struct host host,
                     nanos timeout, probe_callback *done, void *arg);
/* The same for the last interface. The path must not be empty. */
void probe_path(prober *p, const full_path *path, nanos timeout, probe_callback *done, void *arg);
