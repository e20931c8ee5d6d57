/* Service resolution: an empty datagram to a service address, answered with an IP and a port. */
#pragma once

#include "rpc/port.h"

/* With NULL if the port is closing. The resolution is freed afterwards, so do not cancel it. */
typedef void resolution_callback(void *arg, const struct remote *server);

/* Asks until it is answered or cancelled. */
struct resolution *resolution_start(struct port *port, const struct remote *service,
                                    resolution_callback *done, void *arg, struct error *err);
void resolution_cancel(struct resolution *resolution);
void resolution_abort_all(struct port *port);

void resolution_answer(struct port *port, const struct datagram *request);

/* The payload of a reply. */
GBytes *resolution_encode(const struct endpoint *server);
bool resolution_decode(struct bytes payload, struct endpoint *server);
