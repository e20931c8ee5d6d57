/* We write to ngtcp2 1.x. This gives 0.12, which Debian 12 ships, the same names. */
#pragma once

#include "util/base.h"
#include <ngtcp2/ngtcp2.h>

#if NGTCP2_VERSION_NUM >= 0x010000

#define KEEP_ALIVE_OFF UINT64_MAX
#define TOKEN_DATA(owner) ((owner)->token)
#define TOKEN_LEN(owner) ((owner)->tokenlen)
#define MARK_ORIGINAL_DCID(params) ((params)->original_dcid_present = 1)

#else

#define KEEP_ALIVE_OFF 0
#define TOKEN_DATA(owner) ((owner)->token.base)
#define TOKEN_LEN(owner) ((owner)->token.len)
#define MARK_ORIGINAL_DCID(params) ((void)0)

#define NGTCP2_ENCRYPTION_LEVEL_INITIAL NGTCP2_CRYPTO_LEVEL_INITIAL
#define NGTCP2_ENCRYPTION_LEVEL_HANDSHAKE NGTCP2_CRYPTO_LEVEL_HANDSHAKE
#define NGTCP2_ENCRYPTION_LEVEL_1RTT NGTCP2_CRYPTO_LEVEL_APPLICATION
#define NGTCP2_CCERR_TYPE_APPLICATION NGTCP2_CONNECTION_CLOSE_ERROR_CODE_TYPE_APPLICATION
#define ngtcp2_encryption_level ngtcp2_crypto_level
#define ngtcp2_ccerr ngtcp2_connection_close_error
#define ngtcp2_ccerr_default ngtcp2_connection_close_error_default
#define ngtcp2_ccerr_set_application_error ngtcp2_connection_close_error_set_application_error
#define ngtcp2_ccerr_set_liberr ngtcp2_connection_close_error_set_transport_error_liberr
#define ngtcp2_ccerr_set_tls_alert ngtcp2_connection_close_error_set_transport_error_tls_alert
#define ngtcp2_conn_info ngtcp2_conn_stat
#define ngtcp2_conn_get_conn_info ngtcp2_conn_get_conn_stat
#define ngtcp2_conn_tls_handshake_completed ngtcp2_conn_handshake_completed
#define ngtcp2_conn_decode_and_set_remote_transport_params \
	ngtcp2_conn_decode_remote_transport_params
#define ngtcp2_conn_shutdown_stream(conn, flags, id, code) \
	ngtcp2_conn_shutdown_stream(conn, id, code)

#endif
