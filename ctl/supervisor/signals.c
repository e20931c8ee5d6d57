#include "supervisor/signals.h"

#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

struct signals {
	int fd;
	struct event *readable;
	void (*caught)(void *arg, int number);
	void *arg;
};

static sigset_t watched(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGTERM);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGHUP);
	sigaddset(&set, SIGCHLD);
	return set;
}

void signals_block(void)
{
	sigset_t set = watched();

	sigprocmask(SIG_BLOCK, &set, NULL);
	signal(SIGCHLD, SIG_DFL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
}

static void on_readable(evutil_socket_t fd, short what, void *arg)
{
	signals *self = arg;
	struct signalfd_siginfo info;

	while (read(fd, &info, sizeof(info)) == sizeof(info))
		self->caught(self->arg, info.ssi_signo);
}

signals *signals_watch(struct event_base *loop, void (*caught)(void *arg, int number), void *arg)
{
	signals *self = g_new(signals, 1);
	sigset_t set = watched();
	int fd = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);

	if (fd < 0)
		g_error("cannot watch signals: out of descriptors");
	*self = (signals){fd, event_new(loop, fd, EV_READ | EV_PERSIST, on_readable, self), caught,
	                  arg};
	event_add(self->readable, NULL);
	return self;
}

void signals_free(signals *self)
{
	event_free(self->readable);
	close_fd(&self->fd);
	g_free(self);
}
