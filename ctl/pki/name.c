/* Distinguished names, and the ISD-AS attribute that SCION adds to them. */
#include "pki/certificate.h"
#include <openssl/err.h>

#define ISD_AS_OID "1.3.6.1.4.1.55324.1.2.1"

G_DEFINE_AUTOPTR_CLEANUP_FUNC(ASN1_OBJECT, ASN1_OBJECT_free)

static struct bytes entry_value(const X509_NAME *name, int index)
{
	return bytes_of_asn1(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(name, index)));
}

bool name_ia(const X509_NAME *name, isd_as *ia, struct error *err)
{
	g_autoptr(ASN1_OBJECT) attribute = OBJ_txt2obj(ISD_AS_OID, true);
	int index = X509_NAME_get_index_by_OBJ(name, attribute, -1);

	*ia = 0;
	if (index < 0)
		return true;
	if (X509_NAME_get_index_by_OBJ(name, attribute, index) >= 0)
		return fail(err, "a name holds more than one ISD-AS");
	struct bytes value = entry_value(name, index);
	struct text text = text_of("%.*s", (int)value.len, value.data);

	if (!ia_parse(text.chars, ia, NULL) || ia_is_wildcard(*ia) ||
	    strlen(text.chars) != value.len || strcmp(text.chars, ia_str(*ia)) != 0)
		return fail(err, "\"%s\" is not the canonical form of one ISD-AS", text.chars);
	return true;
}

X509_NAME *name_new(isd_as ia, enum certificate_kind kind, const char *common_name,
                    struct error *err)
{
	g_autoptr(X509_NAME) name = X509_NAME_new();
	struct text usual = text_of("%s %s certificate", ia_str(ia), certificate_kind_name(kind));

	MUST(name);
	if (!X509_NAME_add_entry_by_NID(name, NID_commonName, MBSTRING_UTF8,
	                                (const uint8_t *)(common_name ?: usual.chars), -1, -1, 0)) {
		ERR_clear_error();
		error_set(err, "a common name is 1 to 64 characters of UTF-8");
		return NULL;
	}
	MUST(X509_NAME_add_entry_by_txt(name, ISD_AS_OID, V_ASN1_UTF8STRING,
	                                (const uint8_t *)ia_str(ia), -1, -1, 0));
	return g_steal_pointer(&name);
}

struct text name_common(const X509_NAME *name)
{
	int index = X509_NAME_get_index_by_NID(name, NID_commonName, -1);

	if (index < 0)
		return (struct text){};
	struct bytes value = entry_value(name, index);

	return text_of("%.*s", (int)value.len, value.data);
}

bool name_identical(const X509_NAME *a, const X509_NAME *b)
{
	struct bytes first, second;

	return X509_NAME_get0_der(a, &first.data, &first.len) &&
	       X509_NAME_get0_der(b, &second.data, &second.len) && bytes_equal(first, second);
}
