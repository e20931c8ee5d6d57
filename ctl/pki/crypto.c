#include "pki/crypto.h"
#include "util/text.h"
#include <openssl/err.h>
#include <openssl/pem.h>
#include <time.h>

#define TIME_LIMIT (250 * YEAR / SECOND)
#define PEM_BEGIN "-----BEGIN "

void crypto_abort(const char *where)
{
	fprintf(stderr, "OpenSSL failed at %s\n", where);
	ERR_print_errors_fp(stderr);
	abort();
}

nanos time_from_seconds(int64_t seconds)
{
	return CLAMP(seconds, -TIME_LIMIT, TIME_LIMIT) * SECOND;
}

bool span_from_asn1(const ASN1_TIME *from, const ASN1_TIME *until, struct span *span,
                    struct error *err)
{
	const struct bytes never = {(const uint8_t *)"99991231235959Z", 15};
	struct tm first, last;

	if (!ASN1_TIME_to_tm(from, &first) || !ASN1_TIME_to_tm(until, &last))
		return fail(err, "its validity is malformed");
	if (bytes_equal(bytes_of_asn1(until), never))
		return fail(err, "it never expires");
	*span = (struct span){time_from_seconds(timegm(&first)), time_from_seconds(timegm(&last))};
	return span->from < span->until || fail(err, "its validity ends before it begins");
}

void *der_decode(const ASN1_ITEM *item, struct bytes der)
{
	const uint8_t *cursor = der.data;
	ASN1_VALUE *value = NULL;

	if (der.len > 0 && der.len <= PKI_MAX_FILE_SIZE)
		value = ASN1_item_d2i(NULL, &cursor, der.len, item);
	/* Errors left in the queue would be blamed on this thread's next TLS call. */
	ERR_clear_error();
	if (value && cursor != der.data + der.len) {
		ASN1_item_free(value, item);
		return NULL;
	}
	return value;
}

GBytes *der_encode(const ASN1_ITEM *item, const void *value)
{
	int len = ASN1_item_i2d(value, NULL, item);

	MUST(len > 0);
	uint8_t *der = g_malloc(len), *cursor = der;

	MUST(ASN1_item_i2d(value, &cursor, item) == len);
	return g_bytes_new_take(der, len);
}

ASN1_TYPE *der_embed(GBytes *sequence)
{
	ASN1_TYPE *any = der_decode(ASN1_ITEM_rptr(ASN1_ANY), bytes_of(sequence));

	MUST(any);
	return any;
}

struct bytes der_embedded(const ASN1_TYPE *any)
{
	return any->type == V_ASN1_SEQUENCE ? bytes_of_asn1(any->value.sequence) : (struct bytes){};
}

/* The content as OpenSSL can read it, however it was saved. Empty if it is DER. */
static char *pem_text(struct bytes content)
{
	/* DER may hold any text, but starts with a sequence's tag and a length in long form. */
	if (content.len < 2 || (content.data[0] == 0x30 && content.data[1] >= 0x80))
		return g_strdup("");
	/* Remarks between the blocks may be in any encoding. */
	return text_decode(content, NULL) ?: g_strndup((const char *)content.data, content.len);
}

static struct text first_label(const char *text)
{
	const char *begin = strstr(text, PEM_BEGIN);

	if (!begin)
		return (struct text){};
	const char *label = begin + strlen(PEM_BEGIN);
	const char *end = strchr(label, '-');

	return text_of("%.*s", end ? (int)(end - label) : 0, label);
}

struct text pem_label(struct bytes content)
{
	g_autofree char *text = pem_text(content);

	return first_label(text);
}

static bool read_blocks(BIO *in, const char *label, GPtrArray *blocks, struct error *err)
{
	char *name, *header;
	uint8_t *der;
	long len;

	while (PEM_read_bio(in, &name, &header, &der, &len)) {
		if (strcmp(name, label) == 0)
			g_ptr_array_add(blocks, g_bytes_new(der, len));
		OPENSSL_free(name);
		OPENSSL_free(header);
		OPENSSL_clear_free(der, len);
	}
	bool at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;

	ERR_clear_error();
	return at_end || fail(err, "a PEM block is damaged or cut short");
}

GPtrArray *pem_decode(struct bytes content, const char *label, struct error *err)
{
	g_autoptr(GPtrArray) blocks = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
	g_autofree char *text = pem_text(content);
	struct text first = first_label(text);

	if (!first.chars[0]) {
		g_ptr_array_add(blocks, g_bytes_new(content.data, content.len));
		return g_steal_pointer(&blocks);
	}
	g_autoptr(BIO) in = BIO_new_mem_buf(text, -1);

	if (!read_blocks(in, label, blocks, err))
		return NULL;
	if (blocks->len == 0) {
		if (strcmp(label, first.chars) == 0)
			error_set(err,
			          "the lines of its PEM block are not broken as they should be");
		else
			error_set(err, "expected a %s block, found %s", label, first.chars);
		return NULL;
	}
	return g_steal_pointer(&blocks);
}

GBytes *pem_decode_one(struct bytes content, const char *label, struct error *err)
{
	g_autoptr(GPtrArray) blocks = pem_decode(content, label, err);

	if (blocks && blocks->len > 1)
		error_set(err, "expected one %s block, found %u", label, blocks->len);
	return blocks && blocks->len == 1 ? g_bytes_ref(blocks->pdata[0]) : NULL;
}

GBytes *pem_encode(struct bytes der, const char *label)
{
	g_autoptr(BIO) out = BIO_new(BIO_s_mem());
	char *text;

	MUST(out && PEM_write_bio(out, label, "", der.data, der.len));
	long len = BIO_get_mem_data(out, &text);

	return g_bytes_new(text, len);
}

GBytes *concatenate(GBytes *first, GBytes *second)
{
	GByteArray *both = g_bytes_unref_to_array(g_bytes_ref(first));

	g_byte_array_append(both, bytes_of(second).data, bytes_of(second).len);
	return g_byte_array_free_to_bytes(both);
}
