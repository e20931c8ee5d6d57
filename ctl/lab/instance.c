/* Instances outlive the command that starts them, and report readiness to it as to systemd. */
#include "lab/instance.h"
#include "lab/netns.h"
#include "lab/process.h"
#include "util/file.h"
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/pidfd.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define STARTING_AT_ONCE 16
/* An instance gives its children only seconds to end, which many would spend waiting for a CPU. */
#define STOPPING_AT_ONCE 8
/* Each is longer than an instance waits for a child, so that it can name the one that hangs. */
#define START_PATIENCE (90 * SECOND)
#define STOP_PATIENCE (30 * SECOND)

struct start {
	const struct box *box; /* NULL while this slot is free */
	struct sockaddr_un address;
	int notify, process;
};

/* NULL unless it is running. */
static char *identity_of(const struct box *box)
{
	g_autofree char *identity = file_read_text(box->pid_file, sizeof(struct text), NULL);

	if (!identity || !g_strchomp(identity)[0] ||
	    !g_str_equal(process_identity(strtol(identity, NULL, 10)).chars, identity))
		return NULL;
	return g_steal_pointer(&identity);
}

pid_t instance_pid(const struct box *box)
{
	g_autofree char *identity = identity_of(box);

	return identity ? strtol(identity, NULL, 10) : 0;
}

static char *own_program(struct error *err)
{
	char *path = realpath("/proc/self/exe", NULL);

	if (!path)
		error_set_errno(err, "cannot find this program");
	return path;
}

static void leave_session(void *unused)
{
	setsid();
}

/* The child is born in the namespace, so `lab down` finds it whenever this process dies. */
static pid_t spawn(const struct box *box, const char *notify_path, struct error *err)
{
	g_autofree char *program = own_program(err);
	char *argv[] = {program, "run", (char *)box->as->config_path, NULL};
	g_auto(GStrv) env = g_environ_setenv(g_get_environ(), "NOTIFY_SOCKET", notify_path, true);
	g_autoptr(GError) failure = NULL;
	pid_t pid = 0;

	if (!program)
		return 0;
	auto_fd int log = open(box->log, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);

	if (log < 0) {
		error_set_errno(err, "%s", box->log);
		return 0;
	}
	auto_return int home = netns_enter(box->namespace, err);

	if (home >= 0 && !g_spawn_async_with_fds("/", argv, env, G_SPAWN_DO_NOT_REAP_CHILD,
	                                         leave_session, NULL, &pid, -1, log, log, &failure))
		error_set(err, "%s", failure->message);
	return pid;
}

static bool record(const struct box *box, pid_t pid, struct error *err)
{
	auto_fd int fd = open(box->pid_file, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);

	if (fd < 0 || dprintf(fd, "%s\n", process_identity(pid).chars) < 0)
		return fail_errno(err, "%s", box->pid_file);
	return true;
}

static bool begin(const plan *lab, const struct box *box, size_t number, struct start *start,
                  struct error *err)
{
	*start = (struct start){box, {AF_UNIX}, socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0), -1};
	g_snprintf(start->address.sun_path, sizeof(start->address.sun_path), "%s/notify.%d.%zu",
	           lab->directory, getpid(), number);
	if (start->notify < 0 ||
	    bind(start->notify, (struct sockaddr *)&start->address, sizeof(start->address)) < 0)
		return fail_errno(err, "cannot listen on %s", start->address.sun_path);
	pid_t pid = spawn(box, start->address.sun_path, err);

	if (!pid || !record(box, pid, err))
		return false;
	start->process = pidfd_open(pid, 0);
	return start->process >= 0 || fail_errno(err, "a lab needs Linux 5.3 or later: pidfd_open");
}

static void release(struct start *start)
{
	if (!start->box)
		return;
	unlink(start->address.sun_path);
	close_fd(&start->notify);
	close_fd(&start->process);
	start->box = NULL;
}

static bool fail_with_log(const struct box *box, const char *what, struct error *err)
{
	g_autofree char *log = NULL;
	const char *said = g_file_get_contents(box->log, &log, NULL, NULL) ? g_strchomp(log) : "";
	const char *last_line = strrchr(said, '\n');

	return fail(err, "%s/%s %s%s%s", ia_str(box->as->spec->ia), box->nodes->name, what,
	            *said ? ": " : "", last_line ? last_line + 1 : said);
}

static struct text ending_of(int process)
{
	siginfo_t ending = {0};

	if (waitid(P_PIDFD, process, &ending, WEXITED) < 0 || ending.si_code == CLD_EXITED)
		return text_of("failed to start");
	return text_of("was ended by SIG%s as it started", sigabbrev_np(ending.si_status));
}

static bool await_ready(const struct start *start, struct error *err)
{
	struct pollfd watched[] = {{start->notify, POLLIN}, {start->process, POLLIN}};
	char news[512];

	while (poll(watched, G_N_ELEMENTS(watched), START_PATIENCE / MILLISECOND) > 0) {
		ssize_t len = recv(start->notify, news, sizeof(news), MSG_DONTWAIT);

		if (len < 0)
			return fail_with_log(start->box, ending_of(start->process).chars, err);
		if (g_strstr_len(news, len, "READY=1"))
			return true;
	}
	return fail_with_log(start->box, "did not become ready", err);
}

static bool finish(struct start *start, struct error *err)
{
	bool ready = !start->box || await_ready(start, err);

	release(start);
	return ready;
}

/* The routers are ready first, so that no first beacon is lost on its way. */
static bool start_wave(const plan *lab, const GPtrArray *boxes, bool routers, struct error *err)
{
	struct start starts[STARTING_AT_ONCE] = {0};
	size_t count = 0;
	bool ok = true;

	for (size_t i = 0; ok && i < boxes->len; i++) {
		const struct box *box = boxes->pdata[i];

		if ((box->nodes->kind == ENTRY_ROUTER) != routers || instance_pid(box))
			continue;
		struct start *start = &starts[count++ % STARTING_AT_ONCE];

		ok = finish(start, err) && begin(lab, box, i, start, err);
	}
	FOR_EACH(start, starts, STARTING_AT_ONCE) {
		ok = ok && finish(start, err);
		release(start);
	}
	return ok;
}

bool instances_start(const plan *lab, const GPtrArray *boxes, struct error *err)
{
	return start_wave(lab, boxes, true, err) && start_wave(lab, boxes, false, err);
}

bool instances_stop(const GPtrArray *boxes, struct error *err)
{
	g_autoptr(GPtrArray) identities = g_ptr_array_new_with_free_func(g_free);

	FOR_EACH(box, boxes->pdata, boxes->len) {
		char *identity = identity_of(*box);

		if (identity)
			g_ptr_array_add(identities, identity);
		if (identities->len < STOPPING_AT_ONCE)
			continue;
		if (!processes_end(identities, STOP_PATIENCE, err))
			return false;
		g_ptr_array_set_size(identities, 0);
	}
	return processes_end(identities, STOP_PATIENCE, err);
}

bool instance_exec(const plan *lab, const struct box *box, char **argv, struct error *err)
{
	g_autofree char *program = own_program(err);

	if (!program)
		return false;
	g_autofree char *folder = g_path_get_dirname(program);
	g_autofree char *path = g_strjoin(":", folder, getenv("PATH") ?: "/usr/bin:/bin", NULL);
	auto_return int home = netns_enter(box->namespace, err);

	if (home < 0)
		return false;
	setenv("PATH", path, true);
	setenv("GRAFT_CONFIG", box->as->config_path, true);
	setenv("GRAFT_LAB", lab->name, true);
	execvp(argv[0], argv);
	return fail_errno(err, "cannot run %s", argv[0]);
}
