#include "supervisor/client.h"

#include "supervisor/admin.h"
#include "util/file.h"
#include <errno.h>

#define MAX_REPLY (256 << 20)
#define TIME_TO_SURVEY (8 * SECOND)
#define TIME_TO_RELOAD (90 * SECOND)

struct question {
	struct event_base *loop;
	json_t *reply;
	bool refused;
};

static void on_end(void *arg)
{
	event_base_loopbreak(((struct question *)arg)->loop);
}

static void on_reply(void *arg, struct message *message)
{
	struct question *question = arg;

	question->reply = question->reply ?: json_incref(message->body);
	question->refused = !strcmp(message->type, REPLY_REFUSAL);
	on_end(question);
}

static bool ask(const char *path, const char *request, nanos patience, struct question *question,
                struct error *err)
{
	static const struct channel_handlers handlers = {on_reply, on_end};
	int fd = unix_socket_at(path, false);
	g_autoptr(event_base) loop = NULL;
	struct channel *channel;
	struct timer *timeout;

	if (fd < 0)
		return errno == ECONNREFUSED ? fail(err, "the instance behind %s has died", path)
		                             : fail_errno(err, "cannot connect to %s", path);
	loop = question->loop = loop_new();
	channel = channel_new(loop, fd, MAX_REPLY, &handlers, question);
	timeout = timer_new(loop, on_end, question);
	timer_set(timeout, patience);
	channel_send(channel, request, NULL, -1);
	event_base_dispatch(loop);
	timer_free(timeout);
	channel_free(channel);
	return question->reply || fail(err, "the instance behind %s did not answer", path);
}

static GPtrArray *list_sockets(const char *directory, const char *suffix, struct error *err)
{
	g_autoptr(GPtrArray) paths = directory_list(directory, suffix, err);

	if (!paths || paths->len)
		return g_steal_pointer(&paths);
	error_set(err, "nothing of this AS is running on this machine: no socket in %s", directory);
	return NULL;
}

json_t *client_survey(const char *runtime_directory, enum topic topic, struct error *err)
{
	g_autoptr(GPtrArray) paths = list_sockets(runtime_directory, MONITOR_SUFFIX, err);
	g_autoptr(json_t) tables = json_object();
	bool answered = false;

	for (unsigned i = 0; paths && i < paths->len; i++) {
		struct question question = {0};

		if (ask(paths->pdata[i], topic_name(topic), TIME_TO_SURVEY, &question, err)) {
			answered = true;
			if (!question.refused)
				report_merge(tables, question.reply);
			json_decref(question.reply);
		} else {
			report_problem(&(struct report){topic, "graft", tables}, "not_running",
			               "start it again with 'graft run'", "%s", err->text);
		}
	}
	return answered ? g_steal_pointer(&tables) : NULL;
}

static void add_refusal(GString *refusals, const char *text)
{
	/* Instances that share a file find the same mistakes in it. */
	if (!strstr(refusals->str, text))
		g_string_append_printf(refusals, "%s%s", text,
		                       g_str_has_suffix(text, "\n") ? "" : "\n");
}

bool client_reload(const char *runtime_directory, GString *refusals)
{
	struct error err;
	g_autoptr(GPtrArray) paths = list_sockets(runtime_directory, ADMIN_SUFFIX, &err);

	if (!paths)
		add_refusal(refusals, err.text);
	for (unsigned i = 0; paths && i < paths->len; i++) {
		struct question question = {0};

		if (!ask(paths->pdata[i], REQUEST_RELOAD, TIME_TO_RELOAD, &question, &err))
			add_refusal(refusals, err.text);
		else if (question.refused)
			add_refusal(refusals, json_get_text(question.reply, "text"));
		json_decref(question.reply);
	}
	return refusals->len == 0;
}
