/* graft status: the one topic of `graft show` that has a command of its own. */
#include "cli/show.h"

int command_status(struct invocation *call)
{
	bool json = false;
	const struct cli_option options[] = {json_option(&json), {0}};

	cli_parse(call, options, 0, 0);
	return show_topic(call, TOPIC_STATUS, json);
}
