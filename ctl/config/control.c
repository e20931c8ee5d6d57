/* The keys of the `control`, `beaconing`, `lookup`, `ca` and `renewal` sections. */
#include "config/sections.h"

#include "scion/path.h"

#define POLICY(member) FIELD(struct policy_config, member)
#define DIVERSITY(member) FIELD(struct diversity_config, member)
#define BEACONING(member) FIELD(struct beaconing_config, member)

#define INTERVAL .min = 10 * MILLISECOND, .max = HOUR

static const struct key control_keys[] = {
	{"address", FIELD(struct control_config, entry.address), &type_endpoint, .required = true},
	{"daemon", FIELD(struct control_config, daemon), &type_endpoint},
	{0},
};
const struct section control_section = {control_keys};

static const struct key transit_keys[] = {
	{"from", FIELD(struct transit_rule, from), &type_ia_pattern, "0-0"},
	{"to", FIELD(struct transit_rule, to), &type_ia_pattern, "0-0"},
	{"allow", FIELD(struct transit_rule, allow), &type_bool, .required = true},
	{0},
};
static const struct section transit_section = {transit_keys};

static const struct key diversity_keys[] = {
	{"alpha", DIVERSITY(alpha), &type_real, "12", .max = 1000},
	{"beta", DIVERSITY(beta), &type_real, "4", .max = 1000},
	{"gamma", DIVERSITY(gamma), &type_real, "11", .max = 1000},
	{"threshold", DIVERSITY(threshold), &type_real, "0.9", .max = 1},
	{"max_jointness", DIVERSITY(max_jointness), &type_real, "2", .max = 1000},
	{"advice", DIVERSITY(advice), &type_bool, "true"},
	{"appetite", DIVERSITY(appetite), &type_real, "1", .max = 1},
	{"plenty", DIVERSITY(plenty), &type_number, "20", .min = 1, .max = MAX_SET_SIZE},
	{0},
};
static const struct section diversity_section = {diversity_keys};

static const char *const selections[] = {"shortest", "diversity", NULL};
static const struct key policy_keys[] = {
	{"selection", POLICY(selection), &type_choice, "shortest", .choices = selections},
	{"diversity", POLICY(diversity), .section = &diversity_section},
	{"best_set_size", POLICY(best_set_size), &type_number, "20", .min = 1, .max = MAX_SET_SIZE},
	{"candidate_set_size", POLICY(candidate_set_size), &type_number, "100", .min = 1,
         .max = MAX_SET_SIZE},
	{"max_hops", POLICY(max_hops), &type_number, "10", .min = 1, .max = MAX_HOPS - 1},
	{"max_peers", POLICY(max_peers), &type_number, "0", .max = UINT16_MAX},
	{"min_disjoint_links", POLICY(min_disjoint_links), &type_number, "0", .max = MAX_HOPS},
	{"min_lifetime", POLICY(min_lifetime), &type_duration, "0s", .max = DAY},
	{"hop_lifetime", POLICY(hop_lifetime), &type_duration, "6h",
         .min = EXP_TIME_UNIT_MS * MILLISECOND, .max = DAY},
	{"allow_isd_loops", POLICY(allow_isd_loops), &type_bool, "true"},
	{"exclude", LIST(struct policy_config, excluded, excluded_count), &type_ia_pattern,
         .always = true, .max_count = MAX_RULES},
	{"transit", LIST(struct policy_config, transit, transit_count), .section = &transit_section,
         .always = true, .max_count = MAX_RULES},
	{0},
};
static const struct section policy_section = {policy_keys};

static const void *common_policy(const void *beaconing, const void *as)
{
	return &((const struct beaconing_config *)beaconing)->policy;
}

static const struct key beaconing_keys[] = {
	{"origination_interval", BEACONING(origination_interval), &type_duration, "5s", INTERVAL},
	{"propagation_interval", BEACONING(propagation_interval), &type_duration, "5s", INTERVAL},
	{"registration_interval", BEACONING(registration_interval), &type_duration, "5s", INTERVAL},
	{"refresh_interval", BEACONING(refresh_interval), &type_duration, "1m", .max = HOUR},
	{"epic", BEACONING(epic), &type_bool, "false"},
	{"note", BEACONING(note), &type_text, .max = 2000},
	{"policy", BEACONING(policy), .section = &policy_section},
	{"propagation", BEACONING(propagation), .section = &policy_section,
         .inherits = common_policy},
	{"up_registration", BEACONING(up), .section = &policy_section, .inherits = common_policy},
	{"down_registration", BEACONING(down), .section = &policy_section,
         .inherits = common_policy},
	{"core_registration", BEACONING(core), .section = &policy_section,
         .inherits = common_policy},
	{0},
};
const struct section beaconing_section = {beaconing_keys};

static const struct key lookup_keys[] = {
	{"refresh_interval", FIELD(struct lookup_config, refresh_interval), &type_duration, "5m",
         .min = SECOND, .max = DAY},
	{0},
};
const struct section lookup_section = {lookup_keys};

static const struct key ca_keys[] = {
	{"enabled", FIELD(struct ca_config, enabled), &type_bool, "false"},
	{"validity", FIELD(struct ca_config, validity), &type_duration, "3d", .min = SECOND},
	{0},
};
const struct section ca_section = {ca_keys, .shorthand = "enabled"};

static const struct key renewal_keys[] = {
	{"enabled", FIELD(struct renewal_config, enabled), &type_bool, "true"},
	{"before", FIELD(struct renewal_config, before), &type_duration},
	{"ca", FIELD(struct renewal_config, ca), &type_ia},
	{0},
};
const struct section renewal_section = {renewal_keys, .shorthand = "enabled"};

static void check_above(struct reader *reader, const double *value, double bound)
{
	if (*value <= bound && is_given(reader, *value))
		blame(reader, *value, "must be more than %g", bound);
}

static void check_policy(struct reader *reader, struct policy_config *policy)
{
	check_above(reader, &policy->diversity.alpha, 0);
	check_above(reader, &policy->diversity.beta, 0);
	check_above(reader, &policy->diversity.gamma, 0);
	check_above(reader, &policy->diversity.threshold, 0);
	check_above(reader, &policy->diversity.max_jointness, 1);
	if (policy->candidate_set_size < policy->best_set_size &&
	    is_given(reader, policy->candidate_set_size))
		blame(reader, policy->candidate_set_size, "less than best_set_size, which is %u",
		      policy->best_set_size);
	policy->candidate_set_size = MAX(policy->candidate_set_size, policy->best_set_size);
	FOR_EACH(excluded, policy->excluded, policy->excluded_count)
		if (*excluded == 0)
			blame(reader, *excluded, "0-0 would exclude every AS");
}

bool policy_parse(const char *path, const char *text, struct policy_config *policy,
                  GPtrArray *memory, GString *mistakes)
{
	struct reader *reader = reader_new(path, memory);
	const node *root = reader_parse(reader, text);

	*policy = (struct policy_config){0};
	if (root) {
		reader_fill(reader, root, &policy_section, policy);
		check_policy(reader, policy);
	}
	return reader_finish(reader, mistakes);
}

void check_beaconing(struct reader *reader, struct beaconing_config *beaconing)
{
	check_policy(reader, &beaconing->policy);
	check_policy(reader, &beaconing->propagation);
	check_policy(reader, &beaconing->up);
	check_policy(reader, &beaconing->down);
	check_policy(reader, &beaconing->core);
}
