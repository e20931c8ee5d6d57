LLVM_COV ?= llvm-cov-19
LLVM_PROFDATA ?= llvm-profdata-19
PROFILES = build/cov/profiles
COVERAGE = -O1 -fprofile-instr-generate
COUNTERS = -fcoverage-mapping -fprofile-update=atomic -mllvm -runtime-counter-relocation
COVERED_TESTS = $(UNIT_TESTS:build/san/%=build/cov/%) build/cov/replay
# The first two never run build/cov/graft.
COVERED_PYTEST = tests --ignore=tests/system/test_install.py --ignore=tests/datapath/test_kernels.py \
	--ignore=tests/interop -m 'not slow'

.PHONY: coverage coverage-programs coverage-run coverage-report

coverage: packages ## Measure which lines of ctl/ the tests reach (root); fails below 85 %
	@$(MAKE) coverage-programs $(filter-out $(UNIT_TESTS) build/san/graft build/vm/%,$(TEST_PROGRAMS))
	@$(MAKE) -j1 --keep-going coverage-run coverage-report

coverage-programs: build/cov/graft $(COVERED_TESTS)

coverage-run:
	@rm -rf $(PROFILES); mkdir -p $(PROFILES)
	@status=0; for test in $(COVERED_TESTS); do $$test >$$test.log 2>&1 || { cat $$test.log; status=1; }; done; \
		GRAFT=build/cov/graft $(PYTHON) -m pytest $(COVERED_PYTEST) $(PYTEST_FLAGS) && exit $$status

coverage-report:
	@$(LLVM_PROFDATA) merge -o build/cov/profile $(PROFILES)/*.profraw
	@$(LLVM_COV) show -instr-profile=build/cov/profile -output-dir=build/cov/lines build/cov/graft ctl
	@$(LLVM_COV) export -instr-profile=build/cov/profile -summary-only build/cov/graft ctl | \
		$(PYTHON) tests/coverage/report.py

build/cov/%.o: %.c | $(GENERATED)
	$(call say,CC,$<) $(CC) $(LANGUAGE) $(CPPFLAGS) $(COVERAGE) $(COUNTERS) -MD -MP -c -o $@ $<

build/cov/counters.o: tests/coverage/counters.c
	$(call say,CC,$<) $(CC) $(LANGUAGE) -DPROFILES='"$(CURDIR)/$(PROFILES)"' -c -o $@ $<
build/tidy/tests/coverage/%.ok: TIDY_FLAGS += -DPROFILES='""'

build/cov/libgraft.a: $(patsubst %.c,build/cov/%.o,$(LIBRARY_SOURCES) $(UNIT_SUPPORT))
	$(call say,AR,$@) rm -f $@; $(AR) rcsT $@ $^

build/cov/graft: $(SOURCES:%.c=build/cov/%.o)
build/cov/replay: $(patsubst %.c,build/cov/%.o,$(filter-out %/fuzzer.c,$(wildcard tests/fuzz/*.c))) build/cov/libgraft.a
$(UNIT_TESTS:build/san/%=build/cov/%): %: %.o build/cov/libgraft.a
build/cov/graft $(COVERED_TESTS): build/cov/counters.o
	$(call say,LINK,$@) $(CC) $(COVERAGE) $(LDFLAGS) $(STAND_INS) -Wl,--wrap=munmap -o $@ \
		$(filter %.o,$^) $(filter %.a,$^) $(LDLIBS) -lcmocka
