#include "check.h"

#include "scion/socket.h"
#include "util/text.h"
#include <arpa/inet.h>

static void assert_hex(const void *data, size_t len, const char *expected)
{
	g_autofree char *hex = hex_encode((struct bytes){data, len});

	assert_string_equal(hex, expected);
}

static void both_forms_of_an_isd_as_print_canonically(void **state)
{
	const char *cases[][2] = {
		{"1-FF00:0:0110", "1-ff00:0:110"},
		{"64-0:0:22f", "64-559"},
		{"1-ff00_0_1", "1-ff00:0:1"},
		{"65535-4294967295", "65535-4294967295"},
		{"1-1:0:0", "1-1:0:0"},
	};
	const char *wrong[] = {
		"",         "1",         "1-",          "-1",   "65536-1", "1-4294967296",
		"1-ff00:0", "1-1:2:3:4", "1-10000:0:0", "1- 1", "1-+1",    "1-0x1:0:0"};
	isd_as ia;

	FOR_EACH(each, cases, G_N_ELEMENTS(cases)) {
		assert_true(ia_parse((*each)[0], &ia, NULL));
		assert_string_equal(ia_str(ia), (*each)[1]);
	}
	FOR_EACH(text, wrong, G_N_ELEMENTS(wrong))
		assert_false(ia_parse(*text, &ia, NULL));
}

static void a_printed_address_reads_back_exactly(void **state)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);

	for (int i = 0; i < 2000; i++) {
		uint32_t words[4] = {g_rand_int(random), i % 3 ? g_rand_int(random) : 0, 0,
		                     g_rand_int(random)};
		struct endpoint endpoint = {ip_from_bytes(i % 2 ? AF_INET : AF_INET6, words), i},
				endpoint_back;
		struct scion_addr addr = {IA(i, (uint64_t)words[0] << i % 17),
		                          host_from_ip(&endpoint.ip)},
				  addr_back;

		assert_true(endpoint_parse(endpoint_str(&endpoint), &endpoint_back, NULL));
		assert_true(endpoint_equal(&endpoint, &endpoint_back));
		assert_true(scion_addr_parse(scion_addr_str(&addr), &addr_back, NULL));
		assert_true(scion_addr_equal(&addr, &addr_back));
	}
}

static void a_prefix_holds_exactly_its_addresses(void **state)
{
	struct ip inside = {AF_INET, {10, 127, 255, 255}}, outside = {AF_INET, {10, 128}};
	struct prefix prefix;

	assert_true(prefix_parse("10.0.0.0/9", &prefix, NULL));
	assert_true(prefix_contains(&prefix, &inside));
	assert_false(prefix_contains(&prefix, &outside));
	assert_false(prefix_contains(&prefix, &(struct ip){AF_INET6, {10}}));
	assert_false(prefix_parse("10.0.0.1/9", &prefix, NULL));
	assert_false(prefix_parse("10.0.0.0/33", &prefix, NULL));
}

static void the_key_and_mac_are_those_of_deployed_routers(void **state)
{
	const uint8_t master[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
	struct forwarding_key key = forwarding_key_derive((struct bytes){master, sizeof(master)});
	struct hop_cipher *cipher = hop_cipher_new(&key);
	struct info_field info = {.accumulator = htons(0x1234), .timestamp = htonl(1700000000)};
	struct hop_field hop = {HOP_EGRESS_ALERT, 63, htons(1), htons(2)};
	uint8_t mac[FULL_MAC_LEN];

	hop_mac(cipher, &info, &hop, mac);
	assert_hex(key.aes, KEY_LEN, "014f838b9e1db547479909e7710bc7c8");
	assert_hex(mac, sizeof(mac), "9b00f5fb8d794e4e41517da15a6d438a");
	hop_cipher_free(cipher);
}

static struct path arrived_path(void)
{
	struct path_fields fields = {1, 4, 2, 5, {2, 3}, {{0}, {INFO_CONS_DIR}}};
	struct path path = {0};

	for (int i = 0; i < fields.hop_count; i++)
		fields.hops[i] = (struct hop_field){.cons_ingress = htons(10 + i),
		                                    .cons_egress = htons(20 + i)};
	path_encode(&fields, &path);
	return path;
}

static void a_reply_starts_where_the_packet_arrived(void **state)
{
	struct path path = arrived_path(), original = path;
	struct path_fields fields;

	assert_int_equal(path_arrival_interface(&path), 14);
	assert_true(path_reverse(&path));
	assert_true(path_decode(&path, &fields));
	assert_hex(path.bytes, META_LEN, "00003080");
	assert_int_equal(fields.infos[0].flags, 0);
	assert_int_equal(ntohs(fields.hops[0].cons_ingress), 14);
	assert_true(path_reverse(&path));
	assert_true(path_equal(&path, &original));
}

static void a_packet_decodes_only_when_whole(void **state)
{
	struct scion_packet back, packet = {
					  .dst = {IA(1, 2), {HOST_IPV6, {0x20, 1}}, 80},
					  .src = {IA(3, 4), {HOST_IPV4, {10, 0, 0, 1}}, 31000},
					  .path = arrived_path(),
					  .protocol = PROTOCOL_UDP,
					  .payload = {(const uint8_t *)"hello", 5},
				  };
	uint8_t wire[256];
	size_t len = packet_encode(&packet, wire, sizeof(wire));

	assert_true(packet_decode((struct bytes){wire, len}, &back));
	assert_true(scion_addr_equal(&back.src, &packet.src) &&
	            scion_addr_equal(&back.dst, &packet.dst));
	assert_true(path_equal(&back.path, &packet.path) &&
	            bytes_equal(back.payload, packet.payload));
	assert_int_equal(packet_checksum((const void *)wire, PROTOCOL_UDP,
	                                 (struct bytes){wire + len - 13, 13}),
	                 0);
	for (size_t cut = 0; cut < len; cut++) {
		g_autofree uint8_t *start = g_memdup2(wire, cut);

		assert_false(packet_decode((struct bytes){start, cut}, &back));
		assert_int_equal(packet_decode_quote((struct bytes){start, cut}, &back),
		                 cut >= len - 5);
	}
}

static void scmp_fields_lie_where_the_draft_puts_them(void **state)
{
	struct scmp back, message = {SCMP_INTERNAL_CONNECTIVITY_DOWN, .ia = IA(1, 0x110),
	                             .ingress = 2, .interface = 3};
	uint8_t wire[64];
	size_t len = scmp_encode(&message, wire, sizeof(wire));

	assert_hex(wire, len, "06000000000100000000011000000000000000020000000000000003");
	assert_true(scmp_decode((struct bytes){wire, len}, &back));
	assert_string_equal(scmp_str(&back), "internal connectivity down at 1-272#2,3");
	assert_false(scmp_decode((struct bytes){wire, len - 1}, &back));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(both_forms_of_an_isd_as_print_canonically),
		cmocka_unit_test(a_printed_address_reads_back_exactly),
		cmocka_unit_test(a_prefix_holds_exactly_its_addresses),
		cmocka_unit_test(the_key_and_mac_are_those_of_deployed_routers),
		cmocka_unit_test(a_reply_starts_where_the_packet_arrived),
		cmocka_unit_test(a_packet_decodes_only_when_whole),
		cmocka_unit_test(scmp_fields_lie_where_the_draft_puts_them),
	};

	return cmocka_run_group_tests_name("scion", tests, NULL, NULL);
}
