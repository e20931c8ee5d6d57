TEST_PROGRAMS += build/obj/parents
bench-programs: build/obj/parents

build/obj/parents: $(addprefix build/obj/tests/,sizing/parents.o unit/folder.o unit/mint.o unit/surroundings.o) \
		build/obj/libgraft.a
	$(call say,LINK,$@) $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)
