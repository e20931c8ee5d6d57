#include "sim/unpack.h"

#include "util/file.h"
#include "util/text.h"
#include <bzlib.h>
#include <lzma.h>
#define ZLIB_CONST
#include <zlib.h>

#define CHUNK 65536
#define XZ_MEMORY (256 << 20)

/* Unpacks one stream from the front of `in`, and advances it. It gives up beyond `max_size`. */
typedef bool unpacker(struct bytes *in, GByteArray *out, size_t max_size);

/* The three libraries name their streams' fields alike. `step` is true while there is more. */
#define DRAIN(stream, step)                                                              \
	do {                                                                             \
		uint8_t chunk[CHUNK];                                                    \
		bool more = true;                                                        \
		(stream).next_in = (void *)in->data;                                     \
		(stream).avail_in = in->len;                                             \
		while (more && out->len <= max_size) {                                   \
			(stream).next_out = (void *)chunk;                               \
			(stream).avail_out = CHUNK;                                      \
			more = (step) && ((stream).avail_in || !(stream).avail_out);     \
			g_byte_array_append(out, chunk, CHUNK - (stream).avail_out);     \
		}                                                                        \
		*in = (struct bytes){(const void *)(stream).next_in, (stream).avail_in}; \
	} while (0)

static bool gunzip(struct bytes *in, GByteArray *out, size_t max_size)
{
	z_stream stream = {0};
	int status = inflateInit2(&stream, 16 + MAX_WBITS);

	DRAIN(stream, (status = inflate(&stream, Z_NO_FLUSH)) == Z_OK);
	inflateEnd(&stream);
	return status == Z_STREAM_END;
}

static bool bunzip(struct bytes *in, GByteArray *out, size_t max_size)
{
	bz_stream stream = {0};
	int status = BZ2_bzDecompressInit(&stream, 0, 0);

	DRAIN(stream, (status = BZ2_bzDecompress(&stream)) == BZ_OK);
	BZ2_bzDecompressEnd(&stream);
	return status == BZ_STREAM_END;
}

static bool unxz(struct bytes *in, GByteArray *out, size_t max_size)
{
	lzma_stream stream = LZMA_STREAM_INIT;
	lzma_ret status = lzma_stream_decoder(&stream, XZ_MEMORY, LZMA_CONCATENATED);

	DRAIN(stream, (status = lzma_code(&stream, LZMA_FINISH)) == LZMA_OK);
	lzma_end(&stream);
	return status == LZMA_STREAM_END;
}

static const struct packing {
	const char *name, *magic;
	unpacker *unpack;
} packings[] = {{"gzip", "\x1f\x8b", gunzip}, {"bzip2", "BZh", bunzip}, {"xz", "\3757zXZ", unxz}};

static char *unpack_all(const struct packing *packing, struct bytes in, size_t max_size,
                        struct error *err)
{
	g_autoptr(GByteArray) out = g_byte_array_new();
	bool whole = true;

	while (whole && in.len > 0)
		whole = packing->unpack(&in, out, max_size);
	if (out->len > max_size)
		error_set(err, "more than %zu bytes when unpacked", max_size);
	else if (!whole)
		error_set(err, "the %s data is damaged or cut short", packing->name);
	else
		return text_decode((struct bytes){out->data ?: (const uint8_t *)"", out->len}, err);
	return NULL;
}

char *unpack_text(const char *path, size_t max_size, struct error *err)
{
	g_autoptr(GBytes) file = file_read(path, max_size, err);
	const struct packing *packing = NULL;

	if (!file)
		return NULL;

	struct bytes raw = bytes_of(file);

	FOR_EACH(each, packings, G_N_ELEMENTS(packings))
		if (raw.len && g_str_has_prefix((const char *)raw.data, each->magic))
			packing = each;

	char *text = packing ? unpack_all(packing, raw, max_size, err) : text_decode(raw, err);

	if (!text)
		error_prefix(err, "%s", path);
	return text;
}
