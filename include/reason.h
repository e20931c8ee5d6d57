/*
 * Why a packet was not simply forwarded. This one table yields the enum, the names of counters and
 * metric labels, the SCMP error that answers, and the budget from which XDP may punt the packet.
 */
#pragma once

#include "wire.h"

/* Name, and packets a second that XDP punts for each link on each CPU. */
#define PUNT_CLASSES(X)                                                  \
	X(NEVER, 0)       /* dropped in XDP */                           \
	X(BFD, 5000)      /* the link's own session */                   \
	X(CONTROL, 20000) /* valid, and from or for a control service */ \
	X(DATA, 200000)   /* valid, but XDP cannot send it */            \
	X(REQUEST, 1000)  /* for the router itself */                    \
	X(ERROR, 1000)    /* refused, and the sender is owed an SCMP error */

enum punt_class {
#define X(name, rate) PUNT_##name,
	PUNT_CLASSES(X)
#undef X
	PUNT_CLASS_COUNT
};

/* What the pointer of a parameter problem points at. */
enum pointee {
	AT_START,
	AT_DST_IA,
	AT_SRC_IA,
	AT_INFO,
	AT_HOP
};

/* SCMP type, code and pointee. An interface's code is the one in construction direction. */
#define UNANSWERED 0, 0, AT_START
#define SCMP(type) SCMP_##type, 0, AT_START
#define PROBLEM(code, at) SCMP_PARAMETER_PROBLEM, PROBLEM_##code, AT_##at

/* Name, label, punt class, answer. */
#define REASONS(X)                                                                          \
	/* Refused in silence. */                                                           \
	X(UNKNOWN_SENDER, "unknown_sender", NEVER, UNANSWERED)                              \
	X(WRONG_DEVICE, "wrong_device", NEVER, UNANSWERED)                                  \
	X(MALFORMED_HEADER, "malformed_header", NEVER, UNANSWERED)                          \
	X(UNKNOWN_PATH_TYPE, "unknown_path_type", NEVER, UNANSWERED)                        \
	X(MALFORMED_PATH, "malformed_path", NEVER, UNANSWERED)                              \
	X(MALFORMED_EXTENSION, "malformed_extension", NEVER, UNANSWERED)                    \
	X(EMPTY_PATH, "empty_path", NEVER, UNANSWERED)                                      \
	X(BAD_ONE_HOP, "bad_one_hop", NEVER, UNANSWERED)                                    \
	X(WRONG_SIBLING, "wrong_sibling", NEVER, UNANSWERED)                                \
	X(PATH_ENDS, "path_ends", NEVER, UNANSWERED)                                        \
	X(NO_PORT, "no_port", NEVER, UNANSWERED)                                            \
	X(EPIC_STALE, "epic_stale", NEVER, UNANSWERED)                                      \
	X(EPIC_BAD_HVF, "epic_bad_hvf", NEVER, UNANSWERED)                                  \
	/* Refused with an SCMP error. */                                                   \
	X(EXPIRED, "expired", ERROR, PROBLEM(EXPIRED, HOP))                                 \
	X(WRONG_INGRESS, "wrong_ingress", ERROR, PROBLEM(CONS_INGRESS, HOP))                \
	X(BAD_LENGTH, "bad_length", ERROR, PROBLEM(PACKET_SIZE, START))                     \
	X(BAD_SOURCE_IA, "bad_source_ia", ERROR, PROBLEM(SOURCE, SRC_IA))                   \
	X(BAD_DESTINATION_IA, "bad_destination_ia", ERROR, PROBLEM(DESTINATION, DST_IA))    \
	X(BAD_SOURCE_HOST, "bad_source_host", ERROR, PROBLEM(SOURCE, START))                \
	X(BAD_DESTINATION_HOST, "bad_destination_host", ERROR, PROBLEM(DESTINATION, START)) \
	X(BAD_MAC, "bad_mac", ERROR, PROBLEM(MAC, HOP))                                     \
	X(UNKNOWN_EGRESS, "unknown_egress", ERROR, PROBLEM(CONS_EGRESS, HOP))               \
	X(BAD_LINK_TYPES, "bad_link_types", ERROR, PROBLEM(PATH, HOP))                      \
	X(BAD_SEGMENT_CHANGE, "bad_segment_change", ERROR, PROBLEM(SEGMENT_CHANGE, INFO))   \
	X(LINK_DOWN, "link_down", ERROR, SCMP(EXTERNAL_INTERFACE_DOWN))                     \
	X(SIBLING_DOWN, "sibling_down", ERROR, SCMP(INTERNAL_CONNECTIVITY_DOWN))            \
	X(NO_SERVICE, "no_service", ERROR, SCMP(DESTINATION_UNREACHABLE))                   \
	X(TOO_BIG, "too_big", ERROR, SCMP(PACKET_TOO_BIG))                                  \
	/* For the router process itself. */                                                \
	X(BFD, "bfd", BFD, UNANSWERED)                                                      \
	X(INGRESS_ALERT, "ingress_alert", REQUEST, UNANSWERED)                              \
	X(EGRESS_ALERT, "egress_alert", REQUEST, UNANSWERED)                                \
	X(NOT_SCION, "not_scion", REQUEST, UNANSWERED) /* from a host, perhaps STUN */      \
	/* Only in XDP: left to the router process to forward. */                           \
	X(NO_NEXT_HOP, "no_next_hop", DATA, UNANSWERED)                                     \
	X(UNKNOWN_DEVICE, "unknown_device", DATA, UNANSWERED)                               \
	X(UNUSUAL_FRAME, "unusual_frame", DATA, UNANSWERED)                                 \
	X(EPIC, "epic", DATA, UNANSWERED)                                                   \
	/* Only in the router process. */                                                   \
	X(NO_ROUTE, "no_route", NEVER, UNANSWERED)                                          \
	X(QUEUE_FULL, "queue_full", NEVER, UNANSWERED)

enum reason {
	REASON_NONE, /* the step passed; in the end, the packet is forwarded */
#define X(name, ...) REASON_##name,
	REASONS(X)
#undef X
	REASON_COUNT
};
