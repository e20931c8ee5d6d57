# Debian's kernels, by the series and the package that names the latest of each.
KERNEL_PACKAGE_6.1 = linux-image-amd64
KERNEL_PACKAGE_6.12 = linux-image-6.12-amd64
TEST_PROGRAMS += build/vm/6.1/initrd build/vm/6.12/initrd build/bpf/tests/bench/loop.o

build/vm/%/initrd: vm/make-image vm/init
	$(call say,KERNEL,$*) vm/make-image $(KERNEL_PACKAGE_$*) $(@D)
