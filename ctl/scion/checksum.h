/* The Internet checksum (RFC 1071), of SCION's upper layers and of the IP packets in a tunnel. */
#pragma once

#include "util/base.h"

/* Sums may be added, if each part but the last has an even length. */
uint64_t checksum_sum(const void *data, size_t len);
/* In host order. It is 0xffff over data whose checksum is right. */
uint16_t checksum_fold(uint64_t sum);
