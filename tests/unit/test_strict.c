#include "check.h"

#include "mint.h"
#include "segment/strict.h"

#define BYTES(text) ((struct bytes){(const uint8_t *)(text), sizeof(text) - 1})
/* as_entries > signed_message > header_and_body > body > extensions > static_info > note */
#define WITH_NOTE(two_bytes) "\x12\x0e\x0a\x0c\x0a\x0a\x12\x08\x32\x06\x0a\x04\x32\x02" two_bytes

static void what_we_sign_is_strict(void **state)
{
	struct mint *mint = mint_new("1-10", "1-11 1-12", 0);
	auto_segment *seg = mint_segment(mint, "1-10 1>41 1-11 2>42 1-12", wall_time());

	assert_true(check_strict_encoding(seg->raw, NULL));
	mint_free(mint);
}

static void unknown_fields_and_any_text_pass(void **state)
{
	const struct bytes cases[] = {
		BYTES("\xf8\xff\xff\xff\x0f\x00"), /* the highest field number */
		BYTES("\x18\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"),
		BYTES("\x19ghijklmn\x1dghij\x1a\x01\xff\x1a\x00"),
		BYTES(WITH_NOTE("\xc3\xbc")),
	};

	FOR_EACH(raw, cases, G_N_ELEMENTS(cases))
		assert_true(check_strict_encoding(*raw, NULL));
}

static void what_go_would_refuse_or_read_otherwise_is_refused(void **state)
{
	const struct {
		struct bytes raw;
		const char *cause;
	} cases[] = {
		{BYTES("\x80\x80\x80\x80\x10\x00"), "a field of PathSegment"}, /* number 2^29 */
		{BYTES("\x18\xff\xff\xff\xff\xff\xff\xff\xff\xff\x02"), "a field of PathSegment"},
		{BYTES("\x12\x02\x1a\x05"), "a field of AsEntry"},
		{BYTES("\x0a\x01\x08"), "a field of SegmentInformation"},
		{BYTES("\x12\x04\x0a\x00\x0a\x00"), "signed_message occurs twice"},
		{BYTES(WITH_NOTE("Z\xfc")), "note is not UTF-8"},
	};
	struct error err;

	FOR_EACH(row, cases, G_N_ELEMENTS(cases)) {
		assert_false(check_strict_encoding(row->raw, &err));
		assert_non_null(strstr(err.text, row->cause));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(what_we_sign_is_strict),
		cmocka_unit_test(unknown_fields_and_any_text_pass),
		cmocka_unit_test(what_go_would_refuse_or_read_otherwise_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
