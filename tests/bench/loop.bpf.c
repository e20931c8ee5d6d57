/*
 * The far side of the forwarding benchmark. It turns each frame that comes out of the contender
 * into the next one of a list and sends it back in, so the load is a closed loop on one core.
 */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

/* The frames of a list differ in no more than this. */
#define HEAD_WORDS 21
#define SPREAD_CORES 2
#define FLOW_ID_END 45 /* its last byte, in an IPv4 frame */
#define SAMPLES 16
#define SAMPLE_EVERY 4099
#define MAX_SAMPLE_LEN 1536

struct head {
	__u64 words[HEAD_WORDS];
};

/* tests/bench/loop.py has the same layout. */
struct control {
	__u64 count, drained;
	__u32 running, position, list_len, frame_len;
	__u32 back_in, ceiling_out; /* devices */
	__u8 samples[SAMPLES][MAX_SAMPLE_LEN];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1); /* until the benchmark sizes it for its list */
	__type(key, __u32);
	__type(value, struct head);
	__uint(map_flags, BPF_F_MMAPABLE);
} heads SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_CPUMAP);
	__uint(max_entries, SPREAD_CORES);
	__type(key, __u32);
	__type(value, struct bpf_cpumap_val);
} cores SEC(".maps");

struct control control;

char LICENSE[] SEC("license") = "Dual MIT/GPL";

static void sample(struct xdp_md *ctx)
{
	__u64 len = control.frame_len;

	__asm__("" : "+r"(len));
	if (len > 1 && len <= MAX_SAMPLE_LEN)
		bpf_xdp_load_bytes(ctx, 0, control.samples[control.count / SAMPLE_EVERY % SAMPLES],
		                   len);
}

SEC("xdp")
int turn_round(struct xdp_md *ctx)
{
	struct head *frame = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	__u32 position = control.position;
	const struct head *next = bpf_map_lookup_elem(&heads, &position);

	if (!next || (void *)(frame + 1) > end || end - (void *)frame != control.frame_len)
		return XDP_PASS;
	if (!control.running) {
		control.drained++;
		return XDP_DROP;
	}
	if (++control.count % SAMPLE_EVERY == 0)
		sample(ctx);
	control.position = position + 1 < control.list_len ? position + 1 : 0;
	*frame = *next;
	return bpf_redirect(control.back_in, 0);
}

/* The ceiling: a router that reads nothing. */
SEC("xdp")
int redirect(struct xdp_md *ctx)
{
	return bpf_redirect(control.ceiling_out, 0);
}

/* The ceiling for one link on two cores: a core is chosen by SCION flow ID, and redirects. */
SEC("xdp")
int spread(struct xdp_md *ctx)
{
	const __u8 *frame = (void *)(long)ctx->data;

	if (frame + FLOW_ID_END + 1 > (const __u8 *)(long)ctx->data_end)
		return XDP_PASS;
	return bpf_redirect_map(&cores, frame[FLOW_ID_END] % SPREAD_CORES, 0);
}

SEC("xdp/cpumap")
int redirect_spread(struct xdp_md *ctx)
{
	return bpf_redirect(control.ceiling_out, 0);
}

/* A veth takes redirected frames only if its other end runs a program. */
SEC("xdp")
int pass(struct xdp_md *ctx)
{
	return XDP_PASS;
}
