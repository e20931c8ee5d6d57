#include "router/binding.h"

#include "util/sockopt.h"
#include <linux/filter.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_sched.h>
#include <linux/sock_diag.h>
#include <linux/udp.h>

/* A limit, not an allocation. It holds what arrives during a restart, and what waits for ARP. */
#define BUFFER_SIZE (4 << 20)

#define MAX_SORTED_SERVICES 64

#define LOAD_BYTE(member) BPF_STMT(BPF_LD | BPF_B | BPF_ABS, offsetof(struct scion_header, member))
#define COMPUTE(operation, value) BPF_STMT(BPF_ALU | operation | BPF_K, value)
#define UNLESS(value, skip) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skip)
#define IF(value, skip) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, skip, 0)
#define CHOOSE(queue) BPF_STMT(BPF_RET | BPF_K, queue)
/* The word that lies so many bytes into the hosts. */
#define LOAD_HOST_WORD                   \
	BPF_STMT(BPF_MISC | BPF_TAX, 0), \
		BPF_STMT(BPF_LD | BPF_W | BPF_IND, sizeof(struct scion_header))

#define EMIT(code, ...)                                                   \
	g_array_append_vals(code, (struct sock_filter[]){__VA_ARGS__},    \
	                    sizeof((struct sock_filter[]){__VA_ARGS__}) / \
	                            sizeof(struct sock_filter))

static void emit_service_tests(GArray *code, const as_config *config)
{
	FOR_EACH(control, config->controls, MIN(config->control_count, MAX_SORTED_SERVICES)) {
		const struct ip *ip = &control->entry.address.ip;
		uint32_t last_word;

		memcpy(&last_word, ip->bytes + ip_len(ip) - sizeof(last_word), sizeof(last_word));
		EMIT(code, UNLESS(ntohl(last_word), 1), CHOOSE(QUEUE_CONTROL));
	}
}

/* Classic BPF, which chooses among the sockets in the order in which they were bound. */
bool binding_sort(const struct binding *binding, const as_config *config)
{
	g_autoptr(GArray) code = g_array_new(false, false, sizeof(struct sock_filter));

	EMIT(code, LOAD_BYTE(path_type), IF(PATH_SCION, 5), IF(PATH_EPIC, 4));
	EMIT(code, LOAD_BYTE(next_header), UNLESS(PROTOCOL_BFD, 1), CHOOSE(QUEUE_BFD));
	EMIT(code, CHOOSE(QUEUE_CONTROL));
	EMIT(code, LOAD_BYTE(host_types), COMPUTE(BPF_RSH, 4));
	EMIT(code, UNLESS(HOST_SERVICE, 1), CHOOSE(QUEUE_CONTROL));
	/* The last word of the destination, and then that of the source. */
	EMIT(code, COMPUTE(BPF_AND, 3), COMPUTE(BPF_LSH, 2), LOAD_HOST_WORD);
	emit_service_tests(code, config);
	EMIT(code, LOAD_BYTE(host_types), COMPUTE(BPF_AND, 3), COMPUTE(BPF_LSH, 2));
	EMIT(code, COMPUTE(BPF_ADD, 4), BPF_STMT(BPF_ALU | BPF_ADD | BPF_X, 0), LOAD_HOST_WORD);
	emit_service_tests(code, config);
	EMIT(code, CHOOSE(QUEUE_DATA));

	struct sock_fprog program = {code->len, (struct sock_filter *)code->data};

	return setsockopt(binding->fds[0], SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &program,
	                  sizeof(program)) == 0;
}

struct binding binding_closed(const struct endpoint *local)
{
	return (struct binding){*local, {[0 ... QUEUE_COUNT - 1] = -1}};
}

void binding_close(struct binding *binding)
{
	FOR_EACH(fd, binding->fds, QUEUE_COUNT)
		close_fd(fd);
}

void binding_free(void *binding)
{
	binding_close(binding);
	g_free(binding);
}

static bool set_ip_options(int fd, int family)
{
	if (family == AF_INET)
		return set_option(fd, SOL_IP, IP_PKTINFO, true) &&
		       set_option(fd, SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO);
	return set_option(fd, SOL_IPV6, IPV6_RECVPKTINFO, true) &&
	       set_option(fd, SOL_IPV6, IPV6_V6ONLY, true) &&
	       set_option(fd, SOL_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_DO);
}

static int bound_socket(const struct endpoint *local, bool shared)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(local, &address);
	auto_fd int fd = socket(local->ip.family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0 || !set_ip_options(fd, local->ip.family) ||
	    !set_option(fd, SOL_IP, IP_FREEBIND, true) ||
	    !set_option(fd, SOL_SOCKET, SO_REUSEPORT, shared) ||
	    bind(fd, (struct sockaddr *)&address, len) != 0)
		return -1;
	return g_steal_fd(&fd);
}

bool binding_is_free(const struct endpoint *local)
{
	auto_fd int fd = bound_socket(local, false);

	return fd >= 0;
}

static bool open_queues(struct binding *binding)
{
	FOR_EACH(fd, binding->fds, QUEUE_COUNT) {
		if ((*fd = bound_socket(&binding->local, true)) < 0)
			return false;
		/* These take a privilege, without which the system's defaults have to do. */
		set_option(*fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_SIZE);
		set_option(*fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_SIZE);
	}
	return set_option(binding->fds[QUEUE_BFD], SOL_SOCKET, SO_PRIORITY, TC_PRIO_INTERACTIVE);
}

struct binding *binding_open(const struct endpoint *local, const as_config *config,
                             struct error *err)
{
	struct binding *binding = g_new(struct binding, 1);

	*binding = binding_closed(local);
	/* Sockets that share a port would quietly admit another program's. */
	if (binding_is_free(local) && open_queues(binding) && binding_sort(binding, config))
		return binding;
	error_set_errno(err, "cannot listen on %s", endpoint_str(local));
	binding_free(binding);
	return NULL;
}

static unsigned hash_endpoint(const void *endpoint)
{
	return bytes_hash(endpoint, sizeof(struct endpoint));
}

static gboolean same_endpoint(const void *a, const void *b)
{
	return endpoint_equal(a, b);
}

GHashTable *binding_set_new(GDestroyNotify release)
{
	return g_hash_table_new_full(hash_endpoint, same_endpoint, release, NULL);
}

bool binding_send(const struct binding *binding, enum queue queue, const struct endpoint *to,
                  struct bytes datagram)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(to, &address);

	return sendto(binding->fds[queue], datagram.data, datagram.len, 0,
	              (struct sockaddr *)&address, len) >= 0;
}

struct socket_memory {
	uint32_t counts[SK_MEMINFO_VARS];
};

static struct socket_memory memory_of(int fd)
{
	struct socket_memory memory = {0};

	getsockopt(fd, SOL_SOCKET, SO_MEMINFO, &memory, &(socklen_t){sizeof(memory)});
	return memory;
}

uint64_t binding_overflows(const struct binding *binding)
{
	uint64_t total = 0;

	FOR_EACH(fd, binding->fds, QUEUE_COUNT)
		total += memory_of(*fd).counts[SK_MEMINFO_DROPS];
	return total;
}

unsigned binding_backlog(const struct binding *binding, enum queue queue)
{
	struct socket_memory memory = memory_of(binding->fds[queue]);

	return UINT64_C(100) * memory.counts[SK_MEMINFO_WMEM_ALLOC] /
	       MAX(memory.counts[SK_MEMINFO_SNDBUF], 1);
}

size_t underlay_overhead(const struct ip *ip)
{
	return sizeof(struct udphdr) +
	       (ip->family == AF_INET ? sizeof(struct iphdr) : sizeof(struct ipv6hdr));
}

/* Only a connected socket tells its route's MTU. */
size_t binding_mtu(const struct binding *binding, const struct endpoint *to)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(to, &address);
	auto_fd int fd = bound_socket(&(struct endpoint){binding->local.ip}, false);
	bool v4 = to->ip.family == AF_INET;
	int mtu;

	if (fd < 0 || connect(fd, (struct sockaddr *)&address, len) != 0 ||
	    getsockopt(fd, v4 ? SOL_IP : SOL_IPV6, v4 ? IP_MTU : IPV6_MTU, &mtu,
	               &(socklen_t){sizeof(mtu)}) != 0)
		return 0;
	return MIN(mtu, UINT16_MAX) - underlay_overhead(&to->ip);
}

void postmark_prepare(struct postmark *postmark, struct msghdr *header, void *buffer, size_t size)
{
	postmark->content = (struct iovec){buffer, size};
	*header = (struct msghdr){
		.msg_name = &postmark->source,
		.msg_namelen = sizeof(postmark->source),
		.msg_iov = &postmark->content,
		.msg_iovlen = 1,
		.msg_control = postmark->control,
		.msg_controllen = sizeof(postmark->control),
	};
}

int postmark_device(struct msghdr *header)
{
	const struct cmsghdr *info = CMSG_FIRSTHDR(header);

	if (!info)
		return 0;
	if (info->cmsg_level == SOL_IP)
		return ((const struct in_pktinfo *)CMSG_DATA(info))->ipi_ifindex;
	return (int)((const struct in6_pktinfo *)CMSG_DATA(info))->ipi6_ifindex;
}
