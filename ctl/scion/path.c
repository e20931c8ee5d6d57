#include "scion/path.h"

#include <arpa/inet.h>

/* Six hours. */
#define ONE_HOP_EXP_TIME 63

static size_t infos_len(const struct path_fields *fields)
{
	return fields->info_count * sizeof(struct info_field);
}

static size_t hops_len(const struct path_fields *fields)
{
	return fields->hop_count * sizeof(struct hop_field);
}

static bool decode_meta(uint32_t meta, struct path_fields *fields)
{
	fields->current_info = META_INFO(meta);
	fields->current_hop = META_HOP(meta);
	fields->info_count = fields->hop_count = 0;
	for (int i = 0; i < MAX_SEGMENTS; i++) {
		fields->segment_len[i] = META_SEGMENT_LEN(meta, i);
		if (fields->segment_len[i] && fields->info_count++ != i)
			return false;
		fields->hop_count += fields->segment_len[i];
	}
	return fields->hop_count <= MAX_HOPS && fields->current_info < fields->info_count &&
	       fields->current_hop < fields->hop_count;
}

bool path_decode(const struct path *path, struct path_fields *fields)
{
	uint32_t meta;

	if (path->type != PATH_SCION || path->len < META_LEN)
		return false;
	memcpy(&meta, path->bytes, META_LEN);
	if (!decode_meta(ntohl(meta), fields) ||
	    path->len < META_LEN + infos_len(fields) + hops_len(fields))
		return false;
	memcpy(fields->infos, path->bytes + META_LEN, infos_len(fields));
	memcpy(fields->hops, path->bytes + META_LEN + infos_len(fields), hops_len(fields));
	return true;
}

void path_encode(const struct path_fields *fields, struct path *path)
{
	uint32_t meta = (uint32_t)fields->current_info << 30 | fields->current_hop << 24;

	for (int i = 0; i < MIN(fields->info_count, MAX_SEGMENTS); i++)
		meta |= fields->segment_len[i] << (12 - 6 * i);
	meta = htonl(meta);
	path->type = PATH_SCION;
	path->len = META_LEN + infos_len(fields) + hops_len(fields);
	memcpy(path->bytes, &meta, META_LEN);
	memcpy(path->bytes + META_LEN, fields->infos, infos_len(fields));
	memcpy(path->bytes + META_LEN + infos_len(fields), fields->hops, hops_len(fields));
}

#define REVERSE(array, count)                               \
	for (int i = 0, j = (count) - 1; i < j; i++, j--) { \
		typeof((array)[0]) swapped = (array)[i];    \
		(array)[i] = (array)[j];                    \
		(array)[j] = swapped;                       \
	}

void path_fields_reverse(struct path_fields *fields)
{
	REVERSE(fields->segment_len, fields->info_count)
	REVERSE(fields->infos, fields->info_count)
	REVERSE(fields->hops, fields->hop_count)
	FOR_EACH(info, fields->infos, fields->info_count)
		info->flags ^= INFO_CONS_DIR;
	fields->current_info = fields->info_count - 1 - fields->current_info;
	fields->current_hop = fields->hop_count - 1 - fields->current_hop;
}

/* A one-hop path that has arrived is a SCION path of two hops, standing on the second. */
static bool decode_received(const struct path *path, struct path_fields *fields)
{
	const struct one_hop_path *one_hop = (const void *)path->bytes;

	if (path->type != PATH_ONE_HOP)
		return path_decode(path, fields);
	if (path->len < sizeof(*one_hop) || one_hop->hops[1].cons_ingress == 0)
		return false;
	*fields = (struct path_fields){
		.current_hop = 1,
		.info_count = 1,
		.hop_count = 2,
		.segment_len = {2},
		.infos = {one_hop->info},
		.hops = {one_hop->hops[0], one_hop->hops[1]},
	};
	return true;
}

bool path_reverse(struct path *path)
{
	struct path_fields fields;

	if (path->type == PATH_EMPTY)
		return true;
	if (!decode_received(path, &fields))
		return false;
	path_fields_reverse(&fields);
	path_encode(&fields, path);
	return true;
}

uint16_t path_arrival_interface(const struct path *path)
{
	struct path_fields fields;
	const struct hop_field *hop;

	if (!decode_received(path, &fields))
		return 0;
	hop = &fields.hops[fields.current_hop];
	return ntohs(fields.infos[fields.current_info].flags & INFO_CONS_DIR ? hop->cons_ingress
	                                                                     : hop->cons_egress);
}

bool path_equal(const struct path *a, const struct path *b)
{
	return a->type == b->type && a->len == b->len && !memcmp(a->bytes, b->bytes, a->len);
}

void path_one_hop(struct path *path, struct hop_cipher *cipher, uint16_t egress,
                  uint16_t accumulator, nanos timestamp)
{
	struct one_hop_path one_hop = {
		.info = {.flags = INFO_CONS_DIR,
	                 .accumulator = htons(accumulator),
	                 .timestamp = htonl(timestamp / SECOND)},
		.hops = {{.exp_time = ONE_HOP_EXP_TIME, .cons_egress = htons(egress)}},
	};

	hop_sign(cipher, &one_hop.info, &one_hop.hops[0]);
	path->type = PATH_ONE_HOP;
	path->len = sizeof(one_hop);
	memcpy(path->bytes, &one_hop, sizeof(one_hop));
}
