#include "router/spao.h"

#include <endian.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#define EPOCH DAY
#define TOLERANCE (150 * SECOND)
#define OPTION_PAD1 0
#define OPTION_AUTHENTICATOR 2

/* Security parameter indexes up to MAX_DRKEY_SPI name a DRKey, by protocol and these flags. */
#define SPI_SCMP 1
#define SPI_RECEIVER_SIDE 0x10000
#define SPI_HOST_TO_HOST 0x20000
#define MAX_DRKEY_SPI 0x1fffff

struct option {
	uint8_t type, len;
	__be32 spi;
	__be64 time; /* algorithm 8, which is 0 for AES-CMAC; reserved 8; since the epoch 48 */
	uint8_t mac[FULL_MAC_LEN];
} WIRE;

struct covered_header {
	uint8_t header_words, protocol;
	__be16 payload_len;
	__be64 time;
	__be32 flow;
	uint8_t path_type, host_types;
	__be16 reserved;
} WIRE;

/* Without what routers change on the way. */
static struct path immutable_path(const struct path *path)
{
	struct path_fields fields;
	struct path still = *path;

	if (!path_decode(path, &fields))
		return still;
	fields.current_info = fields.current_hop = 0;
	FOR_EACH(info, fields.infos, fields.info_count)
		info->accumulator = 0;
	FOR_EACH(hop, fields.hops, fields.hop_count)
		hop->flags = 0;
	path_encode(&fields, &still);
	return still;
}

/* Those that the key was not derived from. */
static void append_addresses(GByteArray *input, const struct scion_packet *packet, uint32_t spi)
{
	__be64 ias[] = {htobe64(packet->dst.ia), htobe64(packet->src.ia)};
	bool derived = spi != 0 && spi <= MAX_DRKEY_SPI;

	if (!derived)
		g_byte_array_append(input, (const uint8_t *)ias, sizeof(ias));
	else if (spi & SPI_HOST_TO_HOST)
		return;
	if (!derived || spi & SPI_RECEIVER_SIDE)
		g_byte_array_append(input, packet->dst.host.bytes, HOST_LEN(packet->dst.host.type));
	if (!derived || !(spi & SPI_RECEIVER_SIDE))
		g_byte_array_append(input, packet->src.host.bytes, HOST_LEN(packet->src.host.type));
}

static bool compute_mac(const struct scion_packet *packet, const struct option *option,
                        uint8_t mac[FULL_MAC_LEN])
{
	static const uint8_t key[KEY_LEN];
	struct path path = immutable_path(&packet->path);
	g_autoptr(GByteArray) input = g_byte_array_new();
	struct covered_header header = {
		.header_words = packet_header_len(packet) / 4,
		.protocol = PROTOCOL_SCMP,
		.payload_len = htobe16(packet->payload.len),
		.time = option->time,
		.flow = htobe32((packet->traffic_class & 0x3f) << 20 | packet->flow_id),
		.path_type = path.type,
		.host_types = packet->dst.host.type << 4 | packet->src.host.type,
	};

	g_byte_array_append(input, (const uint8_t *)&header, sizeof(header));
	append_addresses(input, packet, be32toh(option->spi));
	g_byte_array_append(input, path.bytes, path.len);
	g_byte_array_append(input, packet->payload.data, packet->payload.len);
	return EVP_Q_mac(NULL, "CMAC", NULL, "AES-128-CBC", NULL, key, sizeof(key), input->data,
	                 input->len, mac, FULL_MAC_LEN, NULL);
}

void spao_sign(const struct scion_packet *packet, nanos now, uint8_t out[SPAO_HEADER_LEN])
{
	struct extension_header header = {PROTOCOL_SCMP, SPAO_HEADER_LEN / 4 - 1};
	struct option option = {OPTION_AUTHENTICATOR, sizeof(option) - 2, htobe32(SPI_SCMP),
	                        htobe64(now % EPOCH)};

	compute_mac(packet, &option, option.mac);
	memcpy(mempcpy(out, &header, sizeof(header)), &option, sizeof(option));
}

/* packet_decode() has checked that the extension headers lie between the path and the payload. */
static const struct option *find_option(const struct scion_packet *packet, struct bytes wire)
{
	const struct scion_header *header = (const void *)wire.data;
	const uint8_t *at = wire.data + 4 * header->header_words, *end = packet->payload.data;

	if (header->next_header == PROTOCOL_HOP_BY_HOP)
		at += 4 * (((const struct extension_header *)at)->more_words + 1);
	for (at += sizeof(struct extension_header); end - at >= (ptrdiff_t)sizeof(struct option);
	     at += at[0] == OPTION_PAD1 ? 1 : 2 + at[1])
		if (at[0] == OPTION_AUTHENTICATOR && at[1] == sizeof(struct option) - 2)
			return (const struct option *)at;
	return NULL;
}

static bool is_fresh(uint64_t since_epoch, nanos now)
{
	nanos apart = ABS((nanos)(since_epoch % EPOCH) - now % EPOCH);

	return since_epoch < EPOCH + TOLERANCE && MIN(apart, EPOCH - apart) <= TOLERANCE;
}

bool spao_verify(const struct scion_packet *packet, struct bytes wire, nanos now)
{
	const struct option *option = find_option(packet, wire);
	uint8_t mac[FULL_MAC_LEN];

	return option && is_fresh(be64toh(option->time), now) && compute_mac(packet, option, mac) &&
	       CRYPTO_memcmp(mac, option->mac, sizeof(mac)) == 0;
}
