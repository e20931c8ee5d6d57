TEST_PROGRAMS += build/tools/promtool

# Taken out of its package, because installing that would start a Prometheus server.
build/tools/promtool:
	$(call say,FETCH,$@) cd $(@D) && \
		{ apt-get download -qq prometheus 2>/dev/null || { apt-get update -qq && apt-get download -qq prometheus; }; } && \
		dpkg-deb --fsys-tarfile prometheus_*.deb | tar -xm --strip-components=3 ./usr/bin/promtool && \
		rm prometheus_*.deb
