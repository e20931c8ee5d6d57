/*
 * A sequence is compiled, as it is parsed, to Glushkov's automaton: one state for each predicate,
 * and a set of states is a word. So no expression can make matching backtrack.
 */
#include "scion/path_policy.h"

#include "util/text.h"

#define MAX_NESTING 32

struct predicate {
	isd_as ia;
	uint16_t in, out;
	bool either; /* one interface was named; it is both `in` and `out` */
};

typedef unsigned __int128 state_set;
#define STATE(index) ((state_set)1 << (index))

/* What an expression may begin and end with, and whether it matches no AS at all. */
struct expression {
	state_set first, last;
	bool optional;
};

struct acl_entry {
	struct predicate predicate;
	bool allow;
};

struct path_policy {
	struct expression sequence;
	struct predicate states[MAX_PREDICATES];
	state_set follow[MAX_PREDICATES];
	size_t state_count;

	struct acl_entry acl[MAX_PREDICATES];
	size_t acl_count;
};

struct parser {
	path_policy *policy;
	const char *at;
	unsigned depth;
	struct error *err;
};

static char peek(struct parser *p)
{
	while (g_ascii_isspace(*p->at))
		p->at++;
	return *p->at;
}

static bool take(struct parser *p, char symbol)
{
	if (peek(p) != symbol)
		return false;
	p->at++;
	return true;
}

static bool expected(struct parser *p, const char *what)
{
	if (!peek(p))
		return fail(p->err, "expected %s at the end", what);
	return fail(p->err, "expected %s at \"%.40s\"", what, p->at);
}

static char *take_word(struct parser *p)
{
	const char *start = p->at;

	while (g_ascii_isalnum(*p->at) || *p->at == ':' || *p->at == '_')
		p->at++;
	return g_strndup(start, p->at - start);
}

static bool parse_number(struct parser *p, const char *what, uint16_t *number)
{
	g_autofree char *word = take_word(p);
	uint64_t value;

	if (!*word)
		return expected(p, what);
	if (!number_parse(word, 0, UINT16_MAX, &value, p->err))
		return fail_within(p->err, "expected %s", what);
	*number = value;
	return true;
}

static bool parse_interfaces(struct parser *p, struct predicate *predicate)
{
	if (!parse_number(p, "an interface", &predicate->in))
		return false;
	predicate->out = predicate->in;
	predicate->either = p->at[0] != ',' || !g_ascii_isdigit(p->at[1]);
	return predicate->either ||
	       (take(p, ',') && parse_number(p, "an interface", &predicate->out));
}

static bool parse_predicate(struct parser *p, struct predicate *predicate)
{
	uint16_t isd;
	uint64_t as;

	peek(p);
	if (!parse_number(p, "an ISD", &isd))
		return false;
	predicate->ia = IA(isd, 0);
	if (*p->at != '-')
		return true;
	p->at++;

	g_autofree char *word = take_word(p);
	if (!as_parse(word, &as, p->err))
		return false;
	predicate->ia |= as;
	return !take(p, '#') || parse_interfaces(p, predicate);
}

static void connect_states(path_policy *policy, state_set from, state_set to)
{
	for (size_t i = 0; i < policy->state_count; i++)
		if (from & STATE(i))
			policy->follow[i] |= to;
}

static bool parse_series(struct parser *p, struct expression *series);

static bool parse_group(struct parser *p, struct expression *group)
{
	if (++p->depth > MAX_NESTING)
		return fail(p->err, "more than %d nested parentheses", MAX_NESTING);
	if (!parse_series(p, group))
		return false;
	p->depth--;
	return take(p, ')') || expected(p, "\")\"");
}

static bool parse_hop(struct parser *p, struct expression *hop)
{
	size_t state = p->policy->state_count;

	if (state == MAX_PREDICATES)
		return fail(p->err, "more than %d hop predicates", MAX_PREDICATES);
	p->policy->state_count++;
	*hop = (struct expression){.first = STATE(state), .last = STATE(state)};
	return parse_predicate(p, &p->policy->states[state]);
}

static bool parse_repetition(struct parser *p, struct expression *item)
{
	if (!(take(p, '(') ? parse_group(p, item) : parse_hop(p, item)))
		return false;
	for (char op; (op = peek(p)) == '?' || op == '*' || op == '+'; p->at++) {
		if (op != '+')
			item->optional = true;
		if (op != '?')
			connect_states(p->policy, item->last, item->first);
	}
	return true;
}

/* Unlike in other regular expressions, "|" binds more tightly than juxtaposition. */
static bool parse_choice(struct parser *p, struct expression *choice)
{
	*choice = (struct expression){0};
	do {
		struct expression item;

		if (!parse_repetition(p, &item))
			return false;
		choice->first |= item.first;
		choice->last |= item.last;
		choice->optional |= item.optional;
	} while (take(p, '|'));
	return true;
}

static bool parse_series(struct parser *p, struct expression *series)
{
	*series = (struct expression){.optional = true};
	do {
		struct expression next;

		if (!parse_choice(p, &next))
			return false;
		connect_states(p->policy, series->last, next.first);
		series->first |= series->optional ? next.first : 0;
		series->last = next.last | (next.optional ? series->last : 0);
		series->optional &= next.optional;
	} while (peek(p) && peek(p) != ')');
	return true;
}

static bool parse_sequence(struct parser *p)
{
	if (!peek(p))
		return true;
	if (!parse_series(p, &p->policy->sequence))
		return false;
	return !peek(p) || fail(p->err, "a \")\" closes nothing");
}

static bool matches_everything(const struct predicate *predicate)
{
	return !predicate->ia && !predicate->in && !predicate->out;
}

static bool parse_acl_entry(struct parser *p, struct acl_entry *entry)
{
	entry->allow = take(p, '+');
	if (!entry->allow && !take(p, '-'))
		return expected(p, "\"+\" or \"-\"");
	if (g_ascii_isalnum(peek(p)) && !parse_predicate(p, &entry->predicate))
		return false;
	take(p, ',');
	return true;
}

static bool parse_acl(struct parser *p)
{
	path_policy *policy = p->policy;

	while (peek(p)) {
		if (policy->acl_count == MAX_PREDICATES)
			return fail(p->err, "more than %d entries", MAX_PREDICATES);

		struct acl_entry *entry = &policy->acl[policy->acl_count++];
		if (!parse_acl_entry(p, entry))
			return false;
		if (matches_everything(&entry->predicate) && peek(p))
			return fail(p->err, "\"%.40s\" follows an entry that matches everything",
			            p->at);
		if (!matches_everything(&entry->predicate) && !peek(p))
			return fail(p->err, "the last entry must be a bare \"+\" or \"-\"");
	}
	return true;
}

static bool parse_policy(path_policy *policy, const char *sequence, const char *acl,
                         struct error *err)
{
	if (sequence && !parse_sequence(&(struct parser){policy, sequence, .err = err}))
		return fail_within(err, "sequence");
	if (acl && !parse_acl(&(struct parser){policy, acl, .err = err}))
		return fail_within(err, "ACL");
	return true;
}

path_policy *path_policy_parse(const char *sequence, const char *acl, struct error *err)
{
	g_autoptr(path_policy) policy = g_new0(path_policy, 1);

	return parse_policy(policy, sequence, acl, err) ? g_steal_pointer(&policy) : NULL;
}

void path_policy_free(path_policy *policy)
{
	g_free(policy);
}

static bool fits(uint16_t wanted, uint16_t value)
{
	return wanted == 0 || wanted == value;
}

static bool matches_hop(const struct predicate *predicate, isd_as ia, uint16_t in, uint16_t out)
{
	bool fits_in = fits(predicate->in, in), fits_out = fits(predicate->out, out);

	return ia_fits(predicate->ia, ia) &&
	       (predicate->either ? fits_in || fits_out : fits_in && fits_out);
}

static bool sequence_allows(const path_policy *policy, const struct path_interface *interfaces,
                            size_t count)
{
	state_set possible = policy->sequence.first, reached = 0;

	if (count == 0)
		return policy->sequence.optional;
	/* Each AS is left by interfaces[i], and entered by the one before. */
	for (size_t i = 0; i <= count; i += 2) {
		isd_as ia = interfaces[MIN(i, count - 1)].ia;
		uint16_t in = i > 0 ? interfaces[i - 1].id : 0;
		uint16_t out = i < count ? interfaces[i].id : 0;
		state_set next = 0;

		reached = 0;
		for (size_t s = 0; s < policy->state_count; s++) {
			if (possible & STATE(s) && matches_hop(&policy->states[s], ia, in, out)) {
				reached |= STATE(s);
				next |= policy->follow[s];
			}
		}
		possible = next;
	}
	return reached & policy->sequence.last;
}

static bool acl_allows(const path_policy *policy, struct path_interface interface, bool entering)
{
	FOR_EACH(entry, policy->acl, policy->acl_count) {
		const struct predicate *predicate = &entry->predicate;

		if (ia_fits(predicate->ia, interface.ia) &&
		    fits(entering ? predicate->in : predicate->out, interface.id))
			return entry->allow;
	}
	return true;
}

bool path_policy_allows(const path_policy *policy, const struct path_interface *interfaces,
                        size_t count)
{
	if (!policy)
		return true;
	for (size_t i = 0; i < count; i++)
		if (!acl_allows(policy, interfaces[i], i % 2))
			return false;
	return policy->state_count == 0 || sequence_allows(policy, interfaces, count);
}
