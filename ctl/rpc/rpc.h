/*
 * Unary calls, over Connect on HTTP/3 or gRPC inside QUIC between ASes, and over gRPC on cleartext
 * HTTP/2 within one. A struct rpc is one process's end of them all. It keeps connections open, and
 * bounds them, their requests and their messages for each peer. All of it runs on one loop.
 */
#pragma once

#include "scion/socket.h"
#include "util/report.h"
#include <openssl/types.h>
#include <protobuf-c/protobuf-c.h>

/* gRPC's numbering. */
enum rpc_status {
	RPC_OK = 0,
	RPC_CANCELLED = 1,
	RPC_UNKNOWN = 2,
	RPC_INVALID_ARGUMENT = 3,
	RPC_DEADLINE_EXCEEDED = 4,
	RPC_NOT_FOUND = 5,
	RPC_PERMISSION_DENIED = 7,
	RPC_RESOURCE_EXHAUSTED = 8,
	RPC_FAILED_PRECONDITION = 9,
	RPC_UNIMPLEMENTED = 12,
	RPC_INTERNAL = 13,
	RPC_UNAVAILABLE = 14,
};

/* rpc/methods.h has one for each method that we serve or call. */
struct rpc_method {
	const char *path; /* "/proto.control_plane.v1.SegmentCreationService/Beacon" */
	const ProtobufCMessageDescriptor *request, *response;
};

typedef struct rpc rpc;
struct as_config;

/* Without a listener it can still call over TCP. */
rpc *rpc_new(struct event_base *loop);
/* Calls under way end without their callbacks. Requests still held must be answered first. */
void rpc_free(rpc *node);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(rpc, rpc_free)

struct rpc_scion_options {
	isd_as ia;
	struct endpoint address; /* serves QUIC and service resolution; with port 0, only calls */
	struct port_range ports; /* for sockets of its own choosing */
	bool grpc_only;          /* in its calls, as peers before v0.14 do */
	/* Optional: every SCMP message that reaches one of those sockets. */
	void (*scmp)(void *arg, const struct datagram *datagram, const struct scmp *message);
	void *arg;
};

bool rpc_open_scion(rpc *node, const struct rpc_scion_options *options, struct error *err);
/* May be called for several addresses. */
bool rpc_listen_tcp(rpc *node, const struct endpoint *address, struct error *err);
/* From then on, only an interface's router can say that a caller came by it. Borrows `as`. */
void rpc_set_routers(rpc *node, const struct as_config *as);
/* What new QUIC connections are shown. Until then, a self-signed certificate. Takes references. */
void rpc_set_identity(rpc *node, EVP_PKEY *key, X509 *certificate, X509 *issuer);

/* Adds its rows for TOPIC_METRICS. */
void rpc_report(const rpc *node, struct report *report);

/* Serving */

/* A handler whose queue is full still lets in each caller that holds no more than this. */
#define RPC_SHARE_OF_REQUESTS 8

/* The handler's until it is answered: exactly once, at once or later, even if the peer has left. */
struct rpc_request {
	const void *message;       /* of the method's request type */
	const struct remote *peer; /* with the way back; NULL over TCP */
	uint16_t interface;        /* by which the peer's packets enter the AS, or 0 */
	nanos deadline;            /* monotonic */
	struct ip host;            /* the caller, if it is in our AS; else no family */
	size_t held;               /* the caller's unanswered requests, this one included */
};

/*
 * Where to call back, as for certificates: the control service of the caller's AS, by the way back.
 * The peer's own address will not do, for the reference calls from a port that serves nothing.
 */
struct remote rpc_callers_service(const struct rpc_request *request);

enum rpc_transports {
	RPC_OVER_SCION = 1,
	RPC_OVER_TCP = 2
};

typedef void rpc_handler(void *arg, struct rpc_request *request);

/* A method may have one handler for each transport. A NULL handler withdraws it. */
void rpc_serve(rpc *node, const struct rpc_method *method, unsigned transports,
               rpc_handler *handler, void *arg);
/* A NULL response, like a NULL request in a call, is the empty message. */
void rpc_reply(struct rpc_request *request, const void *response);
/* With a response that is encoded already. Takes a reference. */
void rpc_reply_packed(struct rpc_request *request, GBytes *response);
PRINTF(3, 4)
void rpc_refuse(struct rpc_request *request, enum rpc_status status, const char *format, ...);

/* Calling */

struct rpc_result {
	enum rpc_status status;
	const char *error;         /* unless RPC_OK */
	const void *response;      /* if RPC_OK; borrowed for the length of the callback */
	const struct remote *peer; /* who answered, resolved; NULL over TCP or without an answer */
	uint64_t connection;       /* that carried the answer; another after the peer restarted */
};

/*
 * One of the two is set. A service address is resolved first, over a one-hop path too; to spare
 * later calls that round trip, send them to the result's peer.
 */
struct rpc_target {
	const struct remote *scion;
	const struct endpoint *tcp;
};

typedef void rpc_callback(void *arg, const struct rpc_result *result);

/*
 * Copies target and request. `done` runs exactly once and never from within this function. A call
 * is sent again if its connection is lost, so the peer may see it twice.
 */
struct rpc_call *rpc_call(rpc *node, struct rpc_target target, const struct rpc_method *method,
                          const void *request, nanos timeout, rpc_callback *done, void *arg);
/* Before `done` has run; it then never does. */
void rpc_cancel(struct rpc_call *call);
