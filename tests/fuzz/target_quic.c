/*
 * A handshake and a call between two nodes on loopback, over HTTP/3 or the tunnel as the first byte
 * says. The rest is a list of edits to their packets, made before encryption so that they reach
 * QUIC's frames, the TLS adapter and HTTP: the packet's number, an offset, and a piece to put
 * there. A piece for packet LOOSE is a datagram of its own.
 */
#include "../unit/rpc_pair.h"
#include "fuzz.h"
#include "rpc/connection.h"
#include "rpc/port.h"

#define LOOSE 255
#define REPLY_LEN 2000

struct edit {
	uint8_t packet;
	size_t offset;
	GBytes *piece;
};

/* ngtcp2 passes no argument to the callback that encrypts. */
static struct {
	ngtcp2_encrypt encrypt;
	struct bytes edits;
	unsigned packets;
	bool has_struck;
} tampering;

static struct edit take_edit(struct bytes *input)
{
	struct edit edit = {take_byte(input)};

	edit.offset = take_byte(input) << 8;
	edit.offset |= take_byte(input);
	edit.piece = take_piece(input);
	return edit;
}

static int edit_and_encrypt(uint8_t *out, const ngtcp2_crypto_aead *aead,
                            const ngtcp2_crypto_aead_ctx *key, const uint8_t *plain, size_t len,
                            const uint8_t *nonce, size_t nonce_len, const uint8_t *header,
                            size_t header_len)
{
	if (len)
		memmove(out, plain, len);
	for (struct bytes rest = tampering.edits; rest.len && len;) {
		struct edit edit = take_edit(&rest);
		struct bytes piece = bytes_of(edit.piece);
		size_t at = edit.offset % len;

		if (edit.packet == tampering.packets && piece.len) {
			memcpy(out + at, piece.data, MIN(piece.len, len - at));
			tampering.has_struck = true;
		}
		g_bytes_unref(edit.piece);
	}
	tampering.packets++;
	return tampering.encrypt(out, aead, key, out, len, nonce, nonce_len, header, header_len);
}

/* Linked in the place of protection_callbacks(). */
void __real_protection_callbacks(ngtcp2_callbacks *callbacks);
void __wrap_protection_callbacks(ngtcp2_callbacks *callbacks);
void __wrap_protection_callbacks(ngtcp2_callbacks *callbacks)
{
	__real_protection_callbacks(callbacks);
	tampering.encrypt = callbacks->encrypt;
	callbacks->encrypt = edit_and_encrypt;
}

/* An edited exchange may never end, so this runs only while packets pass the relay. */
static void settle(struct pair *pair)
{
	for (unsigned quiet = 0, turns = 0; quiet < 2 && turns < 100; turns++) {
		unsigned before = pair->relayed;

		event_base_loop(pair->loop, EVLOOP_NONBLOCK | EVLOOP_ONCE);
		quiet = pair->relayed == before ? quiet + 1 : 0;
	}
}

static void send_loose(struct pair *pair, struct bytes input)
{
	while (input.len) {
		struct edit edit = take_edit(&input);
		struct bytes piece = bytes_of(edit.piece);

		piece.len = MIN(piece.len, 1400);
		if (edit.packet == LOOSE)
			port_send(pair->client->port, &pair->remote, piece);
		g_bytes_unref(edit.piece);
	}
}

static void hang_up(struct pair *pair)
{
	while (pair->client->dialled.head || pair->server->accepted.head) {
		connection_close((pair->client->dialled.head ?: pair->server->accepted.head)->data,
		                 "the input has ended");
		settle(pair);
	}
	g_assert_true(pair->server->held_bytes == 0 && pair->server->held_requests == 0);
	g_assert_cmpuint(pair->server->port->unproven, ==, 0);
}

static bool test(void *state, struct bytes input)
{
	struct pair *pair = ((void **)state)[take_byte(&input) % 2];
	struct outcome outcome;
	struct rpc_call *call = pair_start_call(pair, 1, PATIENT, &outcome);

	tampering.edits = input;
	tampering.packets = 0;
	tampering.has_struck = false;
	RUN_UNTIL(pair, outcome.done || tampering.has_struck);
	settle(pair);
	send_loose(pair, input);
	settle(pair);
	tampering.edits.len = 0;
	if (!outcome.done)
		rpc_cancel(call);
	hang_up(pair);
	return outcome.done && outcome.status == RPC_OK;
}

/* The pair's own handler would believe an edited request. */
static void on_request(void *arg, struct rpc_request *request)
{
	static uint8_t zeros[REPLY_LEN];
	Pb__TrcResponse response = PB__TRC_RESPONSE__INIT;

	response.trc = pb_bytes((struct bytes){zeros, sizeof(zeros)});
	rpc_reply(request, &response);
}

static void *set_up(GPtrArray *seeds)
{
	void **pairs = g_new(void *, 2);

	over_http3(&pairs[0]);
	over_tunnel(&pairs[1]);
	for (uint8_t stack = 0; stack < 2; stack++) {
		rpc_serve(((struct pair *)pairs[stack])->server, &rpc_trc, RPC_OVER_SCION,
		          on_request, NULL);
		g_ptr_array_add(seeds, g_bytes_new(&stack, 1));
		/* Edits that change nothing yet. */
		for (uint8_t packet = 0; packet < 12; packet++)
			g_ptr_array_add(seeds,
			                g_bytes_new((uint8_t[]){stack, packet, 0, 9, 0, 0}, 6));
	}
	return pairs;
}

static void tear_down(void *state)
{
	void **pairs = state;

	pair_tear_down(&pairs[0]);
	pair_tear_down(&pairs[1]);
	g_free(pairs);
}

const struct target quic_target = {1500, "\x04\x04\x01\x01 \x05\x04\x01 \x1c\x01\x01 \x1e \xff",
                                   set_up, test, tear_down};
