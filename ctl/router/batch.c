/*
 * Most of the cost of sending is the way down the kernel's stack. So a run of datagrams of one size
 * for one address goes down as a train, which the device or its driver splits (UDP_SEGMENT).
 */
#include "router/batch.h"

#include <errno.h>
#include <netinet/udp.h>

/* Any datagram fits; the odd size keeps the headers from competing for one set of cache lines. */
#define BUFFER_SIZE (65536 + 128)
#define MAX_TRAIN_LEN 65000

struct train {
	struct parcel **parcels;
	size_t count;
	struct sockaddr_storage address;
	char control[CMSG_SPACE(sizeof(uint16_t))] __attribute__((aligned(8)));
};

struct departures {
	size_t parcel_count, train_count;
	struct parcel *parcels[BATCH_SIZE];
	struct iovec contents[BATCH_SIZE];
	struct train trains[BATCH_SIZE];
	struct mmsghdr headers[BATCH_SIZE];
};

static void prepare(struct batch *batch, size_t count)
{
	for (size_t i = 0; i < count; i++)
		postmark_prepare(&batch->postmarks[i], &batch->headers[i].msg_hdr,
		                 batch->buffers + i * BUFFER_SIZE, BUFFER_SIZE);
}

struct batch *batch_new(void)
{
	struct batch *batch = g_new0(struct batch, 1);

	batch->buffers = g_malloc(BATCH_SIZE * BUFFER_SIZE);
	prepare(batch, BATCH_SIZE);
	return batch;
}

void batch_free(struct batch *batch)
{
	g_free(batch->buffers);
	g_free(batch);
}

void batch_receive(struct batch *batch, int fd)
{
	int count = recvmmsg(fd, batch->headers, BATCH_SIZE, 0, NULL);

	batch->count = MAX(count, 0);
	for (size_t i = 0; i < batch->count; i++)
		batch->parcels[i] = (struct parcel){
			.data = batch->postmarks[i].content.iov_base,
			.len = batch->headers[i].msg_len,
			.source = endpoint_from_sockaddr(&batch->postmarks[i].source),
			.device = postmark_device(&batch->headers[i].msg_hdr),
		};
	prepare(batch, batch->count);
}

static bool may_join(const struct train *train, const struct parcel *parcel)
{
	const struct parcel *first = train->parcels[0];

	return parcel->len == first->len && (train->count + 1) * first->len <= MAX_TRAIN_LEN &&
	       !parcel->out->unsegmented && endpoint_equal(&parcel->verdict.to, &first->verdict.to);
}

static void board(struct departures *all, struct parcel *parcel)
{
	size_t i = all->parcel_count++;

	all->parcels[i] = parcel;
	all->contents[i] = (struct iovec){parcel->data, parcel->len};
	if (all->train_count && may_join(&all->trains[all->train_count - 1], parcel)) {
		all->trains[all->train_count - 1].count++;
		return;
	}
	all->trains[all->train_count].parcels = &all->parcels[i];
	all->trains[all->train_count++].count = 1;
}

static struct msghdr header_of(struct departures *all, struct train *train)
{
	struct msghdr header = {
		.msg_name = &train->address,
		.msg_namelen =
			endpoint_to_sockaddr(&train->parcels[0]->verdict.to, &train->address),
		.msg_iov = &all->contents[train->parcels - all->parcels],
		.msg_iovlen = train->count,
	};
	struct cmsghdr *segment = (void *)train->control;

	if (train->count == 1)
		return header;
	*segment = (struct cmsghdr){CMSG_LEN(sizeof(uint16_t)), SOL_UDP, UDP_SEGMENT};
	*(uint16_t *)CMSG_DATA(segment) = train->parcels[0]->len;
	header.msg_control = segment;
	header.msg_controllen = segment->cmsg_len;
	return header;
}

/* A refused train does not say whether its datagrams would be, so they are tried one by one. */
static void recover(const struct train *train, enum queue queue, int error)
{
	FOR_EACH(each, train->parcels, train->count) {
		struct parcel *parcel = *each;

		parcel->out->unsegmented |= error == EIO;
		if (train->count == 1 || error == EAGAIN)
			parcel->error = error;
		else if (!binding_send(parcel->out->binding, queue, &parcel->verdict.to,
		                       (struct bytes){parcel->data, parcel->len}))
			parcel->error = errno;
	}
}

static void depart(struct departures *all, int fd, enum queue queue)
{
	for (size_t i = 0; i < all->train_count; i++)
		all->headers[i].msg_hdr = header_of(all, &all->trains[i]);
	for (size_t i = 0; i < all->train_count;) {
		int sent = sendmmsg(fd, &all->headers[i], all->train_count - i, 0);

		if (sent > 0)
			i += sent;
		else
			recover(&all->trains[i++], queue, errno);
	}
}

void batch_send(struct batch *batch, enum queue queue)
{
	bool boarded[BATCH_SIZE] = {0};
	struct departures all;

	for (size_t first = 0; first < batch->count; first++) {
		const struct link *link = batch->parcels[first].out;

		if (!link || boarded[first])
			continue;
		all.parcel_count = all.train_count = 0;
		for (size_t i = first; i < batch->count; i++) {
			if (batch->parcels[i].out != link)
				continue;
			board(&all, &batch->parcels[i]);
			boarded[i] = true;
		}
		depart(&all, link->binding->fds[queue], queue);
	}
}
