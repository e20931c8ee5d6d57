#include "segment/epic.h"

#include <endian.h>

static bool add_authenticator(GChecksum *sum, ProtobufCBinaryData authenticator)
{
	if (authenticator.len != EPIC_AUTHENTICATOR_LEN)
		return false;
	g_checksum_update(sum, authenticator.data, EPIC_AUTHENTICATOR_LEN);
	return true;
}

bool epic_digest(const Pb__EpicDetachedExtension *epic, uint8_t digest[EPIC_DIGEST_LEN])
{
	g_autoptr(GChecksum) sum = g_checksum_new(G_CHECKSUM_SHA256);
	uint16_t count = htobe16(1 + epic->n_auth_peer_entries);
	uint8_t full[32];
	size_t len = sizeof(full);

	g_checksum_update(sum, (const uint8_t *)&count, sizeof(count));
	if (!add_authenticator(sum, epic->auth_hop_entry))
		return false;
	FOR_EACH(peer, epic->auth_peer_entries, epic->n_auth_peer_entries)
		if (!add_authenticator(sum, *peer))
			return false;
	g_checksum_get_digest(sum, full, &len);
	memcpy(digest, full, EPIC_DIGEST_LEN);
	return true;
}
