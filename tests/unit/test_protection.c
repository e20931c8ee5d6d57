/* The examples of RFC 9001, appendix A. */
#include "check.h"

#include "rpc/protection.h"
#include <openssl/crypto.h>

static const ngtcp2_cid client_id = {8, {0x83, 0x94, 0xc8, 0xf0, 0x3e, 0x51, 0x57, 0x08}};

struct example {
	uint8_t data[160];
	size_t len;
};

static struct example hex(const char *digits)
{
	struct example example;

	assert_true(OPENSSL_hexstr2buf_ex(example.data, sizeof(example.data), &example.len, digits,
	                                  '\0'));
	return example;
}

static void assert_hex(const uint8_t *actual, const char *digits)
{
	struct example expected = hex(digits);

	assert_memory_equal(actual, expected.data, expected.len);
}

static ngtcp2_callbacks callbacks(void)
{
	ngtcp2_callbacks filled = {0};

	protection_callbacks(&filled);
	return filled;
}

static void the_clients_initial_keys_match(void **state)
{
	struct secret secret = initial_secret(&client_id, false);
	struct packet_keys keys = packet_keys_derive(secret.bytes);
	uint8_t mask[NGTCP2_HP_MASKLEN];

	assert_hex(secret.bytes,
	           "c00cf151ca5be075ed0ebfb5c80323c42d6b7db67881289af4008f1f6c357aea");
	assert_hex(keys.iv, "fa044b2f42a3fd3b46fb255c");
	callbacks().hp_mask(mask, NULL, &keys.header, hex("d1b1c98dd7689fb8ec11d242b123dc9b").data);
	assert_hex(mask, "437b9aec36");
	packet_keys_clear(&keys);
}

static void the_servers_initial_packet_matches_and_opens_only_unchanged(void **state)
{
	struct secret secret = initial_secret(&client_id, true);
	struct packet_keys keys = packet_keys_derive(secret.bytes);
	struct example header = hex("c1000000010008f067a5502a4262b50040750001");
	struct example plain =
		hex("02000000000600405a020000560303eefce7f7b37ba1d1632e96677825ddf739"
	            "88cfc79825df566dc5430b9a045a1200130100002e00330024001d00209d3c94"
	            "0d89690b84d08a60993c144eca684d1081287c834d5311bcf32bb9da1a002b00"
	            "020304");
	uint8_t sealed[sizeof(plain.data)], opened[sizeof(plain.data)];

	keys.iv[IV_LEN - 1] ^= 1; /* the packet number */
	callbacks().encrypt(sealed, NULL, &keys.payload, plain.data, plain.len, keys.iv, IV_LEN,
	                    header.data, header.len);
	assert_hex(sealed, "5a482cd0991cd25b0aac406a5816b6394100f37a1c69797554780bb38cc5a99f");
	assert_hex(sealed + plain.len, "3d20398c276456cbc42158407dd074ee");
	for (int flipped = 1; flipped >= 0; flipped--) {
		header.data[0] = 0xc1 ^ flipped;
		assert_int_equal(callbacks().decrypt(opened, NULL, &keys.payload, sealed,
		                                     plain.len + TAG_LEN, keys.iv, IV_LEN,
		                                     header.data, header.len),
		                 flipped ? NGTCP2_ERR_DECRYPT : 0);
	}
	assert_memory_equal(opened, plain.data, plain.len);
	packet_keys_clear(&keys);
}

static void the_updated_secret_matches(void **state)
{
	struct example old =
		hex("9ac312a7f877468ebe69422748ad00a15443f18203a07d6060f688f30f21632b");
	uint8_t secrets[2][SECRET_LEN], ivs[2][IV_LEN];
	ngtcp2_crypto_aead_ctx keys[2];

	callbacks().update_key(NULL, secrets[0], secrets[1], &keys[0], ivs[0], &keys[1], ivs[1],
	                       old.data, old.data, SECRET_LEN, NULL);
	for (int i = 0; i < 2; i++) {
		assert_hex(secrets[i],
		           "1223504755036d556342ee9361d253421a826c9ecdf3c7148684b36b714881f9");
		callbacks().delete_crypto_aead_ctx(NULL, &keys[i], NULL);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_clients_initial_keys_match),
		cmocka_unit_test(the_servers_initial_packet_matches_and_opens_only_unchanged),
		cmocka_unit_test(the_updated_secret_matches),
	};

	return cmocka_run_group_tests_name("protection", tests, NULL, NULL);
}
