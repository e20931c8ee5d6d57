#include "datapath/netlink.h"

#include "util/sockopt.h"
#include <errno.h>

#define REQUEST_SIZE 1024
#define ANSWER_SIZE (96 << 10) /* a device's alternative names alone may take 64 KiB */
#define WATCH_BUFFER_SIZE (4 << 20)
#define NOTIFICATIONS_PER_TURN 1024

struct netlink {
	struct mnl_socket *socket;
	uint32_t sequence;
	union {
		struct nlmsghdr header;
		char bytes[REQUEST_SIZE];
	} request;
};

struct netlink_watch {
	netlink *sock;
	struct event *readable;
	netlink_handler *notified;
	void *arg;
};

union answer {
	struct nlmsghdr first;
	char bytes[ANSWER_SIZE];
};

netlink *netlink_open(int bus, struct error *err)
{
	g_autoptr(netlink) sock = g_new0(netlink, 1);

	sock->socket = mnl_socket_open2(bus, SOCK_CLOEXEC);
	if (sock->socket && mnl_socket_bind(sock->socket, 0, MNL_SOCKET_AUTOPID) == 0)
		return g_steal_pointer(&sock);
	error_set_errno(err, "cannot open a netlink socket");
	return NULL;
}

void netlink_close(netlink *sock)
{
	if (sock && sock->socket)
		mnl_socket_close(sock->socket);
	g_free(sock);
}

struct nlmsghdr *netlink_request(netlink *sock, uint16_t type, uint16_t flags, const void *header,
                                 size_t header_len)
{
	struct nlmsghdr *message = mnl_nlmsg_put_header(sock->request.bytes);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	message->nlmsg_seq = ++sock->sequence;
	memcpy(mnl_nlmsg_put_extra_header(message, header_len), header, header_len);
	return message;
}

/* Both kinds of last message open with the result. */
static bool conclude(const struct nlmsghdr *last, bool interrupted)
{
	int result = *(const int *)mnl_nlmsg_get_payload(last);

	errno = result < 0 ? -result : interrupted ? EINTR : 0;
	return errno == 0;
}

/* mnl_cb_run() would give up half-way through an interrupted dump, and leave the rest queued. */
bool netlink_call(netlink *sock, netlink_handler *reply, void *arg)
{
	union answer answer;
	bool interrupted = false;

	if (mnl_socket_sendto(sock->socket, &sock->request, sock->request.header.nlmsg_len) < 0)
		return false;
	for (;;) {
		int len = TEMP_FAILURE_RETRY(
			mnl_socket_recvfrom(sock->socket, &answer, sizeof(answer)));

		if (len < 0)
			return false;
		for (const struct nlmsghdr *message = &answer.first; mnl_nlmsg_ok(message, len);
		     message = mnl_nlmsg_next(message, &len)) {
			if (message->nlmsg_seq != sock->sequence)
				continue;
			interrupted |= message->nlmsg_flags & NLM_F_DUMP_INTR;
			if (message->nlmsg_type == NLMSG_ERROR || message->nlmsg_type == NLMSG_DONE)
				return conclude(message, interrupted);
			if (reply)
				reply(arg, message);
		}
	}
}

static gboolean keep_if_absent(void *key, void *value, void *mirror)
{
	return !g_hash_table_contains(mirror, key) && g_hash_table_insert(mirror, key, value);
}

bool netlink_mirror(netlink *sock, GHashTable **mirror, netlink_handler *reply, void *arg)
{
	GHashTable *old = *mirror;

	*mirror = g_hash_table_new_similar(old);

	int failure = netlink_call(sock, reply, arg) ? 0 : errno;

	if (failure)
		g_hash_table_foreach_steal(old, keep_if_absent, *mirror);
	g_hash_table_unref(old);
	errno = failure;
	return !failure;
}

struct attribute_table {
	const struct nlattr **entries;
	size_t count;
};

static int file_attribute(const struct nlattr *attribute, void *arg)
{
	const struct attribute_table *table = arg;

	if (mnl_attr_get_type(attribute) < table->count)
		table->entries[mnl_attr_get_type(attribute)] = attribute;
	return MNL_CB_OK;
}

void netlink_attributes(const struct nlmsghdr *message, size_t header_len,
                        const struct nlattr **table, size_t count)
{
	mnl_attr_parse(message, header_len, file_attribute,
	               &(struct attribute_table){table, count});
}

void netlink_nested(const struct nlattr *nest, const struct nlattr **table, size_t count)
{
	if (nest)
		mnl_attr_parse_nested(nest, file_attribute,
		                      &(struct attribute_table){table, count});
}

uint32_t netlink_number(const struct nlattr *attribute)
{
	switch (attribute ? mnl_attr_get_payload_len(attribute) : 0) {
	case sizeof(uint8_t):
		return mnl_attr_get_u8(attribute);
	case sizeof(uint16_t):
		return mnl_attr_get_u16(attribute);
	case sizeof(uint32_t):
		return mnl_attr_get_u32(attribute);
	case sizeof(uint64_t):
		return mnl_attr_get_u64(attribute);
	default:
		return 0;
	}
}

struct ip netlink_ip(const struct nlattr *attribute)
{
	size_t len = attribute ? mnl_attr_get_payload_len(attribute) : 0;

	if (len != 4 && len != 16)
		return (struct ip){0};
	return ip_from_bytes(len == 4 ? AF_INET : AF_INET6, mnl_attr_get_payload(attribute));
}

bool netlink_mac(const struct nlattr *attribute, uint8_t mac[ETH_ALEN])
{
	if (!attribute || mnl_attr_get_payload_len(attribute) != ETH_ALEN)
		return false;
	memcpy(mac, mnl_attr_get_payload(attribute), ETH_ALEN);
	return true;
}

void netlink_put_ip(struct nlmsghdr *message, uint16_t type, const struct ip *ip)
{
	mnl_attr_put(message, type, ip_len(ip), ip->bytes);
}

/* What was queued before the loss is older than anything that the caller will now read afresh. */
static void report_loss(struct netlink_watch *watch, int fd)
{
	while (recv(fd, NULL, 0, MSG_DONTWAIT | MSG_TRUNC) >= 0 || errno == ENOBUFS)
		;
	watch->notified(watch->arg, NULL);
}

static void read_notifications(int fd, short events, void *arg)
{
	struct netlink_watch *watch = arg;
	union answer answer;

	for (int turn = 0; turn < NOTIFICATIONS_PER_TURN; turn++) {
		int len = recv(fd, &answer, sizeof(answer), MSG_DONTWAIT | MSG_TRUNC);
		bool lost = (len < 0 && errno == ENOBUFS) || len > (int)sizeof(answer);

		if (lost)
			report_loss(watch, fd);
		if (lost || len < 0)
			return;
		for (const struct nlmsghdr *message = &answer.first; mnl_nlmsg_ok(message, len);
		     message = mnl_nlmsg_next(message, &len))
			watch->notified(watch->arg, message);
	}
}

struct netlink_watch *netlink_watch_new(struct event_base *loop, int bus, const unsigned *groups,
                                        netlink_handler *notified, void *arg, struct error *err)
{
	g_autoptr(netlink) sock = netlink_open(bus, err);

	if (!sock)
		return NULL;

	int fd = mnl_socket_get_fd(sock->socket);

	/* Without the privilege for this, losses are merely more frequent. */
	set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, WATCH_BUFFER_SIZE);
	for (; *groups; groups++) {
		if (!set_option(fd, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, *groups)) {
			error_set_errno(err, "cannot join netlink group %u", *groups);
			return NULL;
		}
	}

	struct netlink_watch *watch = g_new(struct netlink_watch, 1);

	*watch = (struct netlink_watch){
		.sock = g_steal_pointer(&sock),
		.readable = event_new(loop, fd, EV_READ | EV_PERSIST, read_notifications, watch),
		.notified = notified,
		.arg = arg,
	};
	event_add(watch->readable, NULL);
	return watch;
}

void netlink_watch_free(struct netlink_watch *watch)
{
	if (!watch)
		return;
	event_free(watch->readable);
	netlink_close(watch->sock);
	g_free(watch);
}
