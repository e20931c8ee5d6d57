#include "supervisor/process.h"

#include "supervisor/child.h"
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define TIME_TO_STOP (20 * SECOND)
#define TIME_TO_REPORT (3 * SECOND)
#define MAX_REPORTS_OWED 256
/* A child comes back at once, unless it keeps dying young. */
#define YOUNG (10 * SECOND)
#define FREE_RESTARTS 3
#define FIRST_DELAY (100 * MILLISECOND)
#define MAX_DOUBLINGS 7

void survey_release(struct survey *survey)
{
	if (--survey->holders)
		return;
	survey->done(survey->arg, survey->report.tables);
	json_decref(survey->report.tables);
	g_free(survey);
}

static const struct keeper_ops *keeper_ops(const struct process *process)
{
	static const struct keeper_ops none;

	return role_of(process->kind)->keeper ?: &none;
}

static void report_silence(const struct process *process, struct survey *survey)
{
	survey->report.source = process->name;
	report_problem(&survey->report, "unresponsive",
	               "look for a stopped process or an overloaded machine",
	               "its process did not answer");
}

/* Each answer belongs to the oldest question, so those given up on keep their places. */
static void give_up_on_reports(void *arg)
{
	struct process *process = arg;

	for (GList *owed = process->surveys.head; owed; owed = owed->next) {
		struct survey *survey = g_steal_pointer(&owed->data);

		if (survey) {
			report_silence(process, survey);
			survey_release(survey);
		}
	}
}

static void take_report(struct process *process, json_t *tables)
{
	struct survey *survey = g_queue_pop_head(&process->surveys);

	if (process->surveys.length)
		timer_set(process->patience, TIME_TO_REPORT);
	else
		timer_stop(process->patience);
	if (survey) {
		report_merge(survey->report.tables, tables);
		survey_release(survey);
	}
}

static void disconnect(struct process *process)
{
	if (!process->channel)
		return;
	if (keeper_ops(process)->connect)
		keeper_ops(process)->connect(process->keeper, process->name, NULL);
	give_up_on_reports(process);
	g_queue_clear(&process->surveys);
	timer_stop(process->patience);
	g_clear_pointer(&process->channel, channel_free);
}

static void on_message(void *arg, struct message *message)
{
	struct process *process = arg;

	if (!strcmp(message->type, MESSAGE_READY)) {
		process->unconfirmed -= process->unconfirmed > 0;
		process->failure = (struct error){0};
		process->changed(process->arg);
	} else if (!strcmp(message->type, MESSAGE_FAILED)) {
		error_set(&process->failure, "%s", json_get_text(message->body, "error"));
	} else if (!strcmp(message->type, MESSAGE_REPORT)) {
		take_report(process, message->body);
	} else if (keeper_ops(process)->receive) {
		keeper_ops(process)->receive(process->keeper, process->name, message);
	}
}

/* A child that closes its channel is on its way out, or soon will be. */
static void on_closed(void *arg)
{
	struct process *process = arg;

	disconnect(process);
	timer_set(process->timer, TIME_TO_STOP);
}

static void on_timer(void *arg)
{
	struct process *process = arg;

	if (process->pid)
		kill(process->pid, SIGKILL);
	else
		process->changed(process->arg);
}

struct process *process_new(struct event_base *loop, const struct entry *entry, void *keeper,
                            void (*changed)(void *arg), void *arg)
{
	struct process *process = g_new(struct process, 1);

	*process = (struct process){
		.name = g_strdup(entry->name),
		.kind = entry->kind,
		.address = entry->address,
		.keeper = keeper,
		.changed = changed,
		.arg = arg,
		.timer = timer_new(loop, on_timer, process),
		.patience = timer_new(loop, give_up_on_reports, process),
	};
	return process;
}

void process_free(struct process *process)
{
	disconnect(process);
	timer_free(process->timer);
	timer_free(process->patience);
	g_free(process->name);
	g_free(process);
}

static void schedule_restart(struct process *process)
{
	unsigned deaths =
		monotonic_time() - process->started < YOUNG ? process->quick_deaths + 1 : 0;

	process->quick_deaths = deaths;
	process->restarts++;
	if (deaths > FREE_RESTARTS)
		timer_set(process->timer,
		          FIRST_DELAY << MIN(deaths - FREE_RESTARTS - 1, MAX_DOUBLINGS));
	process->changed(process->arg);
}

void process_start_if_due(struct process *process, struct event_base *loop, revision *current)
{
	static const struct channel_handlers handlers = {on_message, on_closed};
	pid_t parent = getpid(), pid;
	int ends[2] = {-1, -1};

	if (process->pid || timer_is_set(process->timer))
		return;
	process->started = monotonic_time();
	fflush(NULL);
	pid = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0 ? -1 : fork();
	if (pid == 0)
		child_run(current, revision_entry(current, process->name), ends[1], parent);
	close_fd(&ends[1]);
	if (pid < 0) {
		error_set_errno(&process->failure, "cannot create a process");
		close_fd(&ends[0]);
		schedule_restart(process);
		return;
	}
	process->pid = pid;
	process->unconfirmed = 1;
	process->channel = channel_new(loop, ends[0], MAX_MESSAGE, &handlers, process);
	if (keeper_ops(process)->connect)
		keeper_ops(process)->connect(process->keeper, process->name, process->channel);
}

void process_apply(struct process *process, const revision *next)
{
	struct settings settings = revision_settings(next, process->kind);
	json_t *body;

	process->failure = (struct error){0};
	if (!process->pid)
		timer_stop(process->timer);
	if (!process->channel)
		return;
	body = json_pack("{ss}", "source", settings.as->source);
	if (settings.keys)
		json_object_set_new(body, "keys",
		                    json_bytes((struct bytes){(const void *)settings.keys,
		                                              sizeof(*settings.keys)}));
	process->unconfirmed++;
	channel_send(process->channel, MESSAGE_APPLY, body, -1);
}

void process_retire(struct process *process)
{
	if (process->retired)
		return;
	process->retired = true;
	disconnect(process);
	if (process->pid) {
		kill(process->pid, SIGTERM);
		timer_set(process->timer, TIME_TO_STOP);
	}
}

static struct text ending_text(int status)
{
	if (WIFSIGNALED(status))
		return text_of("killed by SIG%s", sigabbrev_np(WTERMSIG(status)) ?: "RT");
	return text_of("exited with status %d", WEXITSTATUS(status));
}

void process_reap(struct process *process)
{
	int status;

	if (!process->pid || waitpid(process->pid, &status, WNOHANG) <= 0)
		return;
	if (process->channel)
		channel_drain(process->channel);
	disconnect(process);
	process->pid = 0;
	timer_stop(process->timer);
	if (process->retired) {
		if (status != 0)
			log_warning("child %s died while stopping: %s", process->name,
			            ending_text(status).chars);
		process->changed(process->arg);
		return;
	}
	if (!*process->failure.text)
		error_set(&process->failure, "%s", ending_text(status).chars);
	log_error("child %s died: %s", process->name, process->failure.text);
	schedule_restart(process);
}

static void report_state(const struct process *process, struct report *report)
{
	static const struct metric restarts = {"graft_child_restarts_total", "counter",
	                                       "Times that a child process was restarted."};
	static const struct metric up = {"graft_child_up", "gauge",
	                                 "Whether a child process is running."};
	bool running = process->channel && !*process->failure.text;

	report->source = process->name;
	if (report->topic == TOPIC_STATUS)
		report_row(report, "processes",
		           json_pack("{ss ss ss ss si sI si}", "name", process->name, "role",
		                     role_name(process->kind), "address",
		                     endpoint_str(&process->address), "state",
		                     running ? "running" : "failed", "pid", process->pid,
		                     "uptime_seconds",
		                     (json_int_t)(running ? (monotonic_time() - process->started) /
		                                                    SECOND
		                                          : 0),
		                     "restarts", process->restarts));
	if (report->topic == TOPIC_METRICS) {
		report_metric(report, &up, json_pack("{ss}", "name", process->name), running);
		report_metric(report, &restarts, json_pack("{ss}", "name", process->name),
		              process->restarts);
	} else if (!running) {
		report_problem(report, "child_failed", "mend the cause; it is restarted by itself",
		               "its process is not running: %s", process->failure.text);
	}
}

void process_survey(struct process *process, struct survey *survey)
{
	if (process->retired)
		return;
	report_state(process, &survey->report);
	if (!process->channel || !role_of(process->kind)->child->report)
		return;
	if (process->surveys.length >= MAX_REPORTS_OWED) {
		report_silence(process, survey);
		return;
	}
	survey->holders++;
	g_queue_push_tail(&process->surveys, survey);
	if (!timer_is_set(process->patience))
		timer_set(process->patience, TIME_TO_REPORT);
	channel_send(process->channel, MESSAGE_REPORT,
	             json_pack("{ss}", "topic", topic_name(survey->report.topic)), -1);
}
