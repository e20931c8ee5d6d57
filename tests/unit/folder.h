/* The temporary folders of tests. */
#pragma once

/* With all that is in it. Aborts if something stays. */
void folder_remove(const char *path);
