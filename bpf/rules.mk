# The XDP program is compiled once and embedded in the binary as a skeleton.
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
BPF_LANGUAGE = -target bpf -mcpu=v3 -std=gnu17 -fno-strict-aliasing -Iinclude \
	-idirafter /usr/include/$(shell uname -m)-linux-gnu \
	$(filter-out -Wmissing-prototypes,$(WARNINGS))
GENERATED += build/gen/router.skel.h

build/bpf/%.o: %.bpf.c
	$(call say,BPF,$<) $(CLANG) $(BPF_LANGUAGE) -O2 -g -fdebug-prefix-map=$(CURDIR)=. -MD -MP -c -o $@ $<

# Linking leaves out the DWARF, which is most of the object.
build/gen/%.skel.h: build/bpf/bpf/%.o
	$(call say,SKEL,$<) $(BPFTOOL) gen object $(<:.o=.linked.o) $< && \
		$(BPFTOOL) gen skeleton $(<:.o=.linked.o) name $*_bpf >$@

build/tidy/%.bpf.c.ok: TIDY_FLAGS = $(BPF_LANGUAGE)
