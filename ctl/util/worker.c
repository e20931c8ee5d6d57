#include "util/worker.h"

#include <sys/eventfd.h>
#include <unistd.h>

struct task {
	void (*work)(void *job); /* NULL ends the thread */
	void (*done)(void *job);
	void *job;
};

struct worker {
	GThread *thread;
	GAsyncQueue *waiting, *finished;
	struct event *wakeup;
	int wakeup_fd;
	size_t backlog;
};

static void *work_on_tasks(void *arg)
{
	struct worker *worker = arg;
	struct task *task;

	while ((task = g_async_queue_pop(worker->waiting))->work) {
		task->work(task->job);
		g_async_queue_push(worker->finished, task);
		eventfd_write(worker->wakeup_fd, 1);
	}
	return NULL;
}

static void finish(struct worker *worker, struct task *task)
{
	worker->backlog--;
	if (task->done)
		task->done(task->job);
	g_free(task);
}

/* Takes only what had finished on entry, so that a busy worker cannot hold the loop. */
static void on_wakeup(evutil_socket_t fd, short what, void *arg)
{
	struct worker *worker = arg;
	eventfd_t count = 0;

	eventfd_read(fd, &count);
	while (count--)
		finish(worker, g_async_queue_pop(worker->finished));
}

struct worker *worker_new(struct event_base *loop)
{
	struct worker *worker = g_new0(struct worker, 1);

	worker->wakeup_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (worker->wakeup_fd < 0)
		g_error("cannot create a worker: out of descriptors");
	worker->waiting = g_async_queue_new();
	worker->finished = g_async_queue_new();
	worker->wakeup =
		event_new(loop, worker->wakeup_fd, EV_READ | EV_PERSIST, on_wakeup, worker);
	event_add(worker->wakeup, NULL);
	worker->thread = g_thread_new("worker", work_on_tasks, worker);
	return worker;
}

void worker_free(struct worker *worker)
{
	struct task end = {0};

	if (!worker)
		return;
	while (worker->backlog)
		finish(worker, g_async_queue_pop(worker->finished));
	g_async_queue_push(worker->waiting, &end);
	g_thread_join(worker->thread);
	event_free(worker->wakeup);
	close(worker->wakeup_fd);
	g_async_queue_unref(worker->waiting);
	g_async_queue_unref(worker->finished);
	g_free(worker);
}

void worker_submit(struct worker *worker, void (*work)(void *job), void (*done)(void *job),
                   void *job)
{
	struct task *task = g_new(struct task, 1);

	*task = (struct task){work, done, job};
	worker->backlog++;
	g_async_queue_push(worker->waiting, task);
}

size_t worker_backlog(const struct worker *worker)
{
	return worker->backlog;
}
