/* How gRPC and Connect spell a unary call in HTTP. */
#pragma once

#include "rpc/rpc.h"

#define GRPC_PREFIX_LEN 5
#define MAX_HEADERS 8

enum dialect {
	DIALECT_UNKNOWN,
	DIALECT_GRPC,
	DIALECT_CONNECT
};

/* What we keep of the headers and trailers received. */
struct head {
	enum dialect dialect;
	bool is_post, compressed, has_grpc_status;
	unsigned http_status, grpc_status;
	nanos timeout;
	char *grpc_message;
};

void head_read(struct head *head, struct bytes name, struct bytes value);
void head_clear(struct head *head);
/* Finds the encoded message in a request's or a successful response's body. */
enum rpc_status dialect_read_message(const struct head *head, struct bytes body,
                                     struct bytes *message, struct error *err);
/* What a response says of its call. */
enum rpc_status dialect_read_status(const struct head *head, struct bytes body, struct error *err);

struct headers {
	size_t count;
	struct {
		const char *name, *value; /* names are constants */
	} fields[MAX_HEADERS];
	char number[24];
	char *owned;
};

void headers_clear(struct headers *headers);
#define auto_headers __attribute__((cleanup(headers_clear)))

/* A body to send. With a prefix, a response is followed by gRPC's trailer of success. */
struct body {
	uint8_t prefix[GRPC_PREFIX_LEN], prefix_len;
	GBytes *content; /* NULL if the headers say it all */
};

/* These take a reference to the message. */
void dialect_write_request(enum dialect dialect, const char *path, nanos timeout, GBytes *message,
                           struct headers *headers, struct body *body);
void dialect_write_response(enum dialect dialect, GBytes *message, struct headers *headers,
                            struct body *body);
void dialect_write_refusal(enum dialect dialect, enum rpc_status status, const char *text,
                           struct headers *headers, struct body *body);

static inline bool bytes_are(struct bytes bytes, const char *text)
{
	return bytes_equal(bytes, (struct bytes){(const uint8_t *)text, strlen(text)});
}
