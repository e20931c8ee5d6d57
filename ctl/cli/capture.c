/* graft capture: records what XDP forwards, drops and punts, most of which tcpdump never sees. */
#include "datapath/capture.h"
#include "cli/cli.h"
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

static int record(isd_as ia, FILE *out, uint64_t count)
{
	sigset_t stop;
	struct error err;

	sigemptyset(&stop);
	sigaddset(&stop, SIGINT);
	sigaddset(&stop, SIGTERM);
	sigprocmask(SIG_BLOCK, &stop, NULL);

	g_autoptr(capture) session = capture_open(ia, out, count, &err);
	struct capture_totals totals;

	if (!session)
		return cli_fail("%s", err.text);
	fprintf(stderr, "capturing in %s\n", ia_str(ia));
	for (bool stopped = false; !stopped;) {
		stopped = sigtimedwait(&stop, NULL, &(struct timespec){0}) > 0;
		if (!capture_poll(session, &err))
			return cli_fail("%s", err.text);
		totals = capture_totals(session);
		stopped |= count && totals.written == count;
	}
	fprintf(stderr, "%" PRIu64 " frames written, %" PRIu64 " lost\n", totals.written,
	        totals.lost);
	return EXIT_OK;
}

int command_capture(struct invocation *call)
{
	const char *path = NULL;
	uint64_t count = 0;
	const struct cli_option options[] = {
		{"write", 'w', "FILE", "write there instead of to standard output", .text = &path},
		{"count", 'n', "N", "stop after so many frames", .number = &count, .min = 1},
		{0},
	};

	cli_parse(call, options, 0, 0);

	g_autoptr(as_config) config = cli_config(call);

	if (!config)
		return EXIT_TROUBLE;
	if (geteuid())
		return cli_fail("only root can capture");
	if (!path && isatty(STDOUT_FILENO))
		return cli_fail("name a file with -w, or pipe into `tshark -r -`");
	/* The file holds other people's traffic. */
	umask(S_IRWXG | S_IRWXO);
	if (path && !g_str_equal(path, "-") && !freopen(path, "w", stdout))
		return cli_fail("cannot write %s: %s", path, g_strerror(errno));
	return record(config->ia, stdout, count);
}
