/* The AS file as a checked, immutable struct. Everything that it points at goes with it. */
#pragma once

#include "config/control.h"
#include "config/gateway.h"
#include "config/router.h"
#include "scion/mac.h"
#include "util/log.h"

/* An end host. It answers pings on END_HOST_PORT; an unspecified address is every machine's. */
struct host_config {
	struct entry entry;
	struct endpoint daemon; /* where it serves the daemon API; no family if nowhere */
};

/* The `metrics` section: where Prometheus may scrape. */
struct exporter_config {
	struct entry entry;
};

typedef struct as_config {
	const char *path;     /* absolute */
	const char *source;   /* the text that it was read from */
	const char *warnings; /* a line "FILE:LINE: KEY: ..." for each, or "" */

	isd_as ia;
	bool core;
	uint16_t mtu;
	struct port_range dispatched_ports;
	enum log_level log_level;
	const char *user; /* of the children; NULL for "graft", or "nobody" where there is none */

	/* Absolute; the file may give them relative to itself. */
	const char *directory; /* holds keys/, certs/ and crypto/; by default the file's own */
	const char *state_directory;   /* /var/lib/graft/ISD-AS */
	const char *runtime_directory; /* /run/graft/ISD-AS */
	const char *forwarding_key;    /* signs and is honoured; DIRECTORY/keys/master0.key */
	const char *accepted_key;      /* is only honoured; NULL unless a rollover is under way */

	struct bfd_config bfd;
	struct router_config *routers;
	size_t router_count;
	struct control_config *controls;
	size_t control_count;
	struct gateway_config *gateways;
	size_t gateway_count;
	struct host_config *hosts;
	size_t host_count;
	struct exporter_config *exporters;
	size_t exporter_count;

	struct beaconing_config beaconing;
	struct lookup_config lookup;
	struct ca_config ca;
	struct renewal_config renewal;

	/* Derived: every entry in the file's order, and every router's interfaces sorted by ID. */
	const struct entry **entries;
	size_t entry_count;
	const struct interface_config **interfaces;
	size_t interface_count;

	GPtrArray *memory;
} as_config;

/* On failure, `mistakes` has gained a line "FILE:LINE: KEY: what is wrong" for each of them. */
as_config *config_load(const char *path, GString *mistakes);
/* The same from text; it touches no file. */
as_config *config_parse(const char *path, const char *text, GString *mistakes);
void config_free(as_config *config);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(as_config, config_free)

/* Hands over each of its warnings. */
void config_warn(const as_config *config, void (*warn)(const char *line));

/* The effective configuration, as an AS file. */
char *config_print(const as_config *config);

#define FORWARDING_KEY_FILE "keys/master0.key"

bool config_read_keys(const as_config *config, struct forwarding_keys *keys, struct error *err);

/* Borrowed, or NULL. An entry's kind says which struct it is the first member of. */
const struct entry *config_entry(const as_config *config, const char *name);
const struct interface_config *config_interface(const as_config *config, uint16_t id);
