/*
 * Sends SCMP echo and traceroute requests on any path, and says which request each reply or error
 * belongs to. It opens one socket for each local address that the paths' routers call for.
 */
#pragma once

#include "config/config.h"
#include "host/full_path.h"

struct response {
	uint16_t sequence;          /* of the request */
	const struct scmp *message; /* a reply, or an error that quotes the request */
	const struct scion_addr *from;
	size_t size; /* of its SCION packet, without extension headers */
};

/* It may send, but not free the requester. */
typedef void response_callback(void *arg, const struct response *response);

typedef struct requester requester;

/* Keeps no pointer into `config`. */
requester *requester_new(struct event_base *loop, const as_config *config,
                         response_callback *receive, void *arg);
void requester_free(requester *r);

/* The address from which requests to `to` are sent, borrowed; NULL if there is no way there. */
const struct scion_addr *requester_source(requester *r, const struct remote *to, struct error *err);
/* Fills in the identifier. */
bool requester_send(requester *r, const struct remote *to, struct scmp request, struct error *err);

/* The size of the SCION packet that carries `message`. */
size_t scmp_packet_size(const struct scion_addr *from, const struct remote *to,
                        const struct scmp *message);
