# Built with the tests, so that it stays in step with the code.
TEST_PROGRAMS += build/growth

.PHONY: growth
growth: build/growth ## Compare the cost of jobs at their usual size and at ten times that
	@$<

build/growth: $(addprefix build/obj/tests/,growth/growth.o unit/folder.o unit/isd_bench.o unit/world.o) \
		build/obj/libgraft.a
	$(call say,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS) -lcmocka
