/*
 * A frame is a 32-bit length in host order and the JSON array [type, body]. A descriptor rides on a
 * frame's first byte, and no read crosses the end of a frame, so it arrives with its own message.
 */
#include "util/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/socket.h>

#define MAX_QUEUED (256 << 20)
#define FRAMES_PER_TURN 32

struct frame {
	uint8_t *data;
	size_t len, done;
	int fd;
};

struct channel {
	int fd;
	struct event *readable, *writable;
	const struct channel_handlers *handlers; /* NULL once freed */
	void *arg;
	size_t max_received, queued;
	uint32_t incoming_len;
	struct frame incoming; /* first its length, then its text */
	GQueue outgoing;
};

union control {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

static void frame_clear(struct frame *frame)
{
	if (frame->data)
		explicit_bzero(frame->data, frame->len);
	g_free(frame->data);
	close_fd(&frame->fd);
	*frame = (struct frame){.fd = -1};
}

static void frame_free(void *frame)
{
	frame_clear(frame);
	g_free(frame);
}

static ssize_t send_some(int socket, const struct frame *frame)
{
	struct iovec rest = {frame->data + frame->done, frame->len - frame->done};
	struct msghdr message = {.msg_iov = &rest, .msg_iovlen = 1};
	union control control = {0};

	if (frame->fd >= 0 && frame->done == 0) {
		control.header = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
		memcpy(CMSG_DATA(&control.header), &frame->fd, sizeof(int));
		message.msg_control = &control;
		message.msg_controllen = sizeof(control);
	}
	return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
}

/* The reader then meets the end of the stream and reports it, from the loop. */
static void hang_up(struct channel *channel)
{
	shutdown(channel->fd, SHUT_RDWR);
	g_queue_clear_full(&channel->outgoing, frame_free);
	channel->queued = 0;
}

static void on_writable(evutil_socket_t fd, short what, void *arg)
{
	struct channel *channel = arg;
	struct frame *frame;

	while ((frame = g_queue_peek_head(&channel->outgoing))) {
		ssize_t sent = send_some(fd, frame);

		if (sent < 0 && (errno == EAGAIN || errno == EINTR)) {
			event_add(channel->writable, NULL);
			return;
		}
		if (sent < 0) {
			hang_up(channel);
			return;
		}
		channel->queued -= sent;
		frame->done += sent;
		if (frame->done == frame->len)
			frame_free(g_queue_pop_head(&channel->outgoing));
	}
}

void channel_send(struct channel *channel, const char *type, json_t *body, int fd)
{
	g_autoptr(json_t) message = json_pack("[so]", type, body ?: json_object());
	uint32_t len = json_dumpb(message, NULL, 0, JSON_COMPACT);
	struct frame *frame = g_new0(struct frame, 1);

	frame->len = sizeof(len) + len;
	frame->data = g_malloc(frame->len);
	frame->fd = fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, 0);
	memcpy(frame->data, &len, sizeof(len));
	json_dumpb(message, (char *)frame->data + sizeof(len), len, JSON_COMPACT);
	g_queue_push_tail(&channel->outgoing, frame);
	channel->queued += frame->len;
	if (channel->queued > MAX_QUEUED || (fd >= 0 && frame->fd < 0))
		hang_up(channel);
	else
		on_writable(channel->fd, EV_WRITE, channel);
}

/* There may be room for two descriptors in the space for one. Only the frame's first is kept. */
static void take_descriptors(struct frame *frame, const struct cmsghdr *header)
{
	for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= header->cmsg_len; at += sizeof(int)) {
		auto_fd int fd = -1;

		memcpy(&fd, CMSG_DATA(header) + at, sizeof(fd));
		if (frame->fd < 0)
			frame->fd = g_steal_fd(&fd);
	}
}

enum progress {
	BROKEN,
	WAITING,
	COMPLETE
};

static enum progress receive_into(struct channel *channel, void *buffer, size_t len)
{
	struct frame *frame = &channel->incoming;
	struct iovec rest = {(uint8_t *)buffer + frame->done, len - frame->done};
	union control control = {0};
	struct msghdr message = {.msg_iov = &rest,
	                         .msg_iovlen = 1,
	                         .msg_control = &control,
	                         .msg_controllen = sizeof(control)};
	ssize_t got = recvmsg(channel->fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

	if (got <= 0)
		return got < 0 && (errno == EAGAIN || errno == EINTR) ? WAITING : BROKEN;
	if (control.header.cmsg_level == SOL_SOCKET && control.header.cmsg_type == SCM_RIGHTS)
		take_descriptors(frame, &control.header);
	frame->done += got;
	return frame->done == len ? COMPLETE : WAITING;
}

static enum progress receive_frame(struct channel *channel)
{
	struct frame *frame = &channel->incoming;

	if (!frame->data) {
		enum progress progress = receive_into(channel, &channel->incoming_len,
		                                      sizeof(channel->incoming_len));

		if (progress != COMPLETE)
			return progress;
		if (channel->incoming_len == 0 || channel->incoming_len > channel->max_received)
			return BROKEN;
		frame->len = channel->incoming_len;
		frame->data = g_malloc(frame->len);
		frame->done = 0;
	}
	return receive_into(channel, frame->data, frame->len);
}

static enum progress deliver_frame(struct channel *channel)
{
	struct frame *frame = &channel->incoming;
	g_autoptr(json_t) json = json_loadb((const char *)frame->data, frame->len, 0, NULL);
	struct message message = {.fd = g_steal_fd(&frame->fd)};
	bool valid = json && json_unpack(json, "[so]", &message.type, &message.body) == 0;

	frame_clear(frame);
	if (valid)
		channel->handlers->receive(channel->arg, &message);
	close_fd(&message.fd);
	return valid ? COMPLETE : BROKEN;
}

static void on_readable(evutil_socket_t fd, short what, void *arg)
{
	struct channel *channel = g_rc_box_acquire(arg);
	enum progress progress = COMPLETE;

	for (int i = 0; i < FRAMES_PER_TURN && channel->handlers && progress == COMPLETE; i++) {
		progress = receive_frame(channel);
		if (progress == COMPLETE)
			progress = deliver_frame(channel);
	}
	if (progress == BROKEN) {
		event_del(channel->readable);
		hang_up(channel);
		if (channel->handlers->closed)
			channel->handlers->closed(channel->arg);
	}
	g_rc_box_release(channel);
}

struct channel *channel_new(struct event_base *loop, int fd, size_t max_received,
                            const struct channel_handlers *handlers, void *arg)
{
	struct channel *channel = g_rc_box_new0(struct channel);

	channel->fd = fd;
	channel->handlers = handlers;
	channel->arg = arg;
	channel->max_received = max_received;
	channel->incoming.fd = -1;
	channel->readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_readable, channel);
	channel->writable = event_new(loop, fd, EV_WRITE, on_writable, channel);
	event_add(channel->readable, NULL);
	return channel;
}

void channel_free(struct channel *channel)
{
	if (!channel)
		return;
	event_free(channel->readable);
	event_free(channel->writable);
	g_queue_clear_full(&channel->outgoing, frame_free);
	frame_clear(&channel->incoming);
	close_fd(&channel->fd);
	channel->handlers = NULL;
	g_rc_box_release(channel);
}

void channel_drain(struct channel *channel)
{
	on_readable(channel->fd, EV_READ, channel);
}
