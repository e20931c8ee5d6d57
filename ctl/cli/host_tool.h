/* What `paths`, `ping` and `traceroute` share: their options, finding paths, and showing them. */
#pragma once

#include "cli/cli.h"
#include "host/remote_source.h"
#include "util/json.h"

struct host_tool {
	/* Options */
	bool json;
	const char *sequence, *acl, *fingerprint;

	as_config *config;
	struct event_base *loop;
	path_finder *finder;
	struct path_query query;
	GPtrArray *paths; /* at least one, shortest first; with --path, that one alone */

	path_policy *policy;
	rpc *node;
	trust_store *trust;
	trust_fetcher *fetcher;
	remote_source *source;
	struct path_search *search;
	struct error why_none;
};

/* The last rows of a command's table of options. */
/* clang-format off */
#define HOST_TOOL_OPTIONS(tool)                                                        \
	{"sequence", 0, "HOPS", "only paths that match, as \"0* 1-ff00:0:110 0*\"",    \
	 .text = &(tool).sequence},                                                    \
	{"acl", 0, "ENTRIES", "only paths that it allows, as \"- 1-ff00:0:110#2, +\"", \
	 .text = &(tool).acl},                                                         \
	{"path", 0, "FINGERPRINT", "only the path whose fingerprint starts so",        \
	 .text = &(tool).fingerprint},                                                 \
	json_option(&(tool).json),                                                     \
	{0}
/* clang-format on */

#define auto_host_tool __attribute__((cleanup(host_tool_close))) struct host_tool
void host_tool_close(struct host_tool *tool);

/*
 * Reads the AS file and finds the paths, trying again until the monotonic `deadline` if it is not
 * 0. Returns EXIT_OK; or having said why, EXIT_NO if there is no path, or EXIT_TROUBLE.
 */
int host_tool_open(struct host_tool *tool, const struct invocation *call, isd_as destination,
                   nanos deadline);

/* "1-ff00:0:110,10.0.0.1", without wildcards. */
bool parse_target(const char *text, struct scion_addr *target, struct error *err);

/* The members that all three commands give a path, as the stock tools name them. */
json_t *path_json(const full_path *path, const struct ip *local);
/* "path 4ad3c0ffee15900d: 1-ff00:0:110 1>41 1-ff00:0:111" on a line. */
void print_path(const char *lead, const full_path *path);

static inline double in_milliseconds(nanos duration)
{
	return (double)(duration - duration % MICROSECOND) / MILLISECOND;
}
